"""A stored model as a parameter of a route."""

from typing import Annotated

from fastapi import Depends, Path

from brp_gable_service.http.dependencies import from_state
from brp_gable_service.models.cache import ModelCache, ServedModel

Models = Annotated[ModelCache, from_state("models")]
ModelId = Annotated[str, Path(description="A model's id or an alias.", examples=["mgus2"])]


async def _ready_model(id: ModelId, models: Models) -> ServedModel:
    return await models.get(id)


ReadyModel = Annotated[ServedModel, Depends(_ready_model)]
