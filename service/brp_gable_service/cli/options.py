"""Flags made from a class of options, so that the command and the API cannot drift apart."""

import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from brp_gable_schemas.options import Options
from brp_gable_schemas.table_options import ReadingOptions, TableOptions

Command = TypeVar("Command", bound=Callable[..., None])
Chosen = TypeVar("Chosen", bound=BaseModel)

_PANELS: dict[str, type[BaseModel]] = {
    "Reading the file": ReadingOptions,
    "Outcome and predictors": TableOptions,
    "Method": Options,
}


def with_flags(options: type[BaseModel]) -> Callable[[Command], Command]:
    """Replace a command's `**flags` by one flag for each option. `options_from` reads them."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [part for part in signature.parameters.values() if part.kind != part.VAR_KEYWORD]
        flags = [_flag(name, field) for name, field in options.model_fields.items()]
        command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
        return command

    return decorate


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    is_switch = field.annotation is bool
    option = typer.Option(
        help=field.description,
        metavar=None if is_switch else "VALUE",
        show_default=field.default is not None and str(field.default).lower(),
        rich_help_panel=next((key for key, of in _PANELS.items() if name in of.model_fields), None),
    )
    kind = bool | None if is_switch else list[str] | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def options_from(options: type[Chosen], flags: dict[str, Any]) -> Chosen:
    """As in a form: a list is comma-separated or repeated, and a value may be JSON."""
    from brp_gable_service.http.text_options import options_from_text

    return options_from_text(options, list(_texts(flags)))


def _texts(flags: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, given in flags.items():
        for text in [str(given).lower()] if isinstance(given, bool) else given or []:
            yield name, text
