"""A stored model as a parameter of a route."""

from typing import Annotated

from fastapi import Depends, Path

from brp_gable import Model
from brp_gable_schemas.validation import EvaluateOptions
from brp_gable_service.http.dependencies import from_state
from brp_gable_service.http.problems import Problem
from brp_gable_service.models.cache import ModelCache, ServedModel

Models = Annotated[ModelCache, from_state("models")]
ModelId = Annotated[str, Path(description="A model's id or an alias.", examples=["mgus2"])]


async def _ready_model(id: ModelId, models: Models) -> ServedModel:
    return await models.get(id)


ReadyModel = Annotated[ServedModel, Depends(_ready_model)]


async def other_model(options: EvaluateOptions, models: ModelCache) -> Model | None:
    """The model that `against` names. None leaves the name to the table's columns."""
    if options.against is None or options.against_type not in (None, "model"):
        return None
    try:
        return (await models.get(options.against)).model
    except Problem as problem:
        if problem.code != "model_not_found" or options.against_type:
            raise
        return None
