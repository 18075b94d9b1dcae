"""What `create_app` keeps on the app, as parameters of a route."""

from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import Depends, Request

from brp_gable_service.settings import Settings


def from_state(name: str) -> Any:
    async def find(request: Request) -> Any:  # FastAPI would send a plain function to a thread.
        return getattr(request.app.state, name)

    return Depends(find)


AppSettings = Annotated[Settings, from_state("settings")]
Engine = Annotated[sa.Engine, from_state("engine")]
