"""A model as text for another system.

Each module or package here is one format, named after it, and defines `EXPORTER`. Those
that start with an underscore hold what the formats share.
"""

from collections.abc import Callable
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NamedTuple, cast

from pydantic import BaseModel

from brp_gable.errors import DataError
from brp_gable.scoring.scorer import Scorer


class Exporter(NamedTuple):
    options: type[BaseModel]
    write: Callable[[Scorer, Any], str]


def formats() -> list[str]:
    return [module.name for module in iter_modules(__path__) if module.name[0] != "_"]


def exporter(format: str) -> Exporter:
    if format not in formats():
        raise DataError("invalid_option", f"format: must be one of {', '.join(formats())}.")
    return cast(Exporter, import_module(f"{__name__}.{format}").EXPORTER)
