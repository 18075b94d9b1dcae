"""What `create_app` keeps on the app, as parameters of a route."""

from typing import Annotated, cast

import sqlalchemy as sa
from fastapi import Depends, Path, Request

from brp_gable_service.models.cache import ModelCache, ServedModel
from brp_gable_service.settings import Settings

# These are coroutines only because FastAPI would send a plain function to a thread.


async def _settings(request: Request) -> Settings:
    return cast(Settings, request.app.state.settings)


async def _engine(request: Request) -> sa.Engine:
    return cast(sa.Engine, request.app.state.engine)


async def _models(request: Request) -> ModelCache:
    return cast(ModelCache, request.app.state.models)


AppSettings = Annotated[Settings, Depends(_settings)]
Engine = Annotated[sa.Engine, Depends(_engine)]
Models = Annotated[ModelCache, Depends(_models)]
ModelId = Annotated[str, Path(description="A model's id or an alias.", examples=["mgus2"])]


async def _ready_model(id: ModelId, models: Models) -> ServedModel:
    return await models.get(id)


ReadyModel = Annotated[ServedModel, Depends(_ready_model)]
