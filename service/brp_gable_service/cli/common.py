"""What the commands share: their arguments, their options and settings, and their errors."""

import inspect
import json
import os
import sys
from collections.abc import Callable, Iterable
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from typer.core import TyperCommand

from brp_gable.errors import DataError
from brp_gable_schemas.base import NAMED_OPTION, Notice
from brp_gable_schemas.display import printable
from brp_gable_schemas.history import CandidateOptions, HistoryLayout
from brp_gable_schemas.options import FitOptions, Options
from brp_gable_schemas.table_options import MatchOptions, ReadingOptions, TableOptions
from brp_gable_schemas.tables import PredictFileOptions
from brp_gable_schemas.validation import EvaluateOptions, RecalibrateOptions

if TYPE_CHECKING:
    from brp_gable_service.settings import Settings

COMPILING = "Compiling the fitting code. That takes up to a minute, the first time only."

DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The database, as sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME.",
        show_default="BRP_GABLE_DATABASE_URL, else sqlite:///brp-gable.db",
    ),
]


ModelFile = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A model document.")]
TableFile = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The table.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write here, in place of standard output.")
]
ReportFile = Annotated[Path | None, typer.Option(help="Write an HTML report here.")]
ModelOutput = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write the model document here.")
]
Fill = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="The same as --fill-missing NAMES.")
]
HISTORY_PANEL = "History"
History = Annotated[
    list[Path] | None,
    typer.Option(
        exists=True,
        metavar="PATH",
        help="The patients' dated results: a table, or a MEDS or OMOP folder. It may be repeated.",
        rich_help_panel=HISTORY_PANEL,
    ),
]
Dialect = Annotated[
    str | None, typer.Option(help="The SQL of postgresql, sqlite, duckdb, spark, mssql or oracle.")
]
SqlTable = Annotated[
    str | None,
    typer.Option(help="The table to read, as [[DATABASE.]SCHEMA.]TABLE.", show_default="patients"),
]
HistoryTable = Annotated[
    str | None,
    typer.Option(help="The warehouse's table of dated results.", rich_help_panel=HISTORY_PANEL),
]

Command = TypeVar("Command", bound=Callable[..., None])
Chosen = TypeVar("Chosen", bound=BaseModel)

_NAMES = "[NAMES]"
_PANELS = {
    "Reading the file": {*ReadingOptions.model_fields, "date_order"},
    HISTORY_PANEL: {*HistoryLayout.model_fields, *CandidateOptions.model_fields},
    "Outcome and predictors": {*TableOptions.model_fields, *MatchOptions.model_fields},
    "Method": {*Options.model_fields},
}
OPTIONS_OF: dict[str, type[BaseModel]] = {
    "fit": FitOptions,
    "predict": PredictFileOptions,
    "evaluate": EvaluateOptions,
    "recalibrate": RecalibrateOptions,
}
_FLAGS = {"history", "history_table"}.union(*(each.model_fields for each in OPTIONS_OF.values()))
_PLACEHOLDERS = {
    "COLUMN": "target time event entry start end groups site weights temporal id_column as_of",
    "COLUMNS": "features exclude categorical required subgroups",
    "DURATION": "every within snooze",
    "DURATIONS": "windows",
    "NAME=VALUE": "units labels columns history_columns monotone ordered",
    "JSON": "definitions levels candidate_rules",
    "TEST": "where",
    "TIMES": "horizons",
    "RISKS": "thresholds",
    "VALUES": "na_values competing",
    _NAMES: "fill_missing",
}
_BY_TYPE: dict[object, str] = {int: "INTEGER", float: "NUMBER", list: "LIST", bool: "BOOLEAN"}


def example(arguments: str) -> str:
    return f"Example: brp-gable {arguments}".strip()


def load_settings(**flags: Any) -> "Settings":
    """From the environment, and from those flags that were given."""
    from pydantic_settings import SettingsError

    from brp_gable_service.settings import PREFIX, Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except SettingsError as error:
        raise DataError("invalid_setting", f"A setting that must be JSON is not: {error}") from None
    except ValidationError as error:
        errors = [
            f"{PREFIX}{str(each['loc'][0]).upper()}: {each['msg']}" if each["loc"] else each["msg"]
            for each in error.errors()
        ]
        raise DataError("invalid_setting", "; ".join(errors)) from None


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Before the work, so that none is lost to a path that cannot be written, and no input is."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise DataError("invalid_option", f"{path} is already an input or an output.")
        if taken.intersection(path.resolve().parents):
            raise DataError("invalid_option", f"{path} would become a part of the history.")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise DataError("invalid_option", f"{path} cannot be written. Check its folder.")
        taken.add(path.resolve())


def in_flags(message: str) -> str:
    """With each option that it names written as the command takes it."""
    return NAMED_OPTION.sub(
        lambda name: f"--{name[1].replace('_', '-')}" if name[1] in _FLAGS else name[0], message
    )


def print_warnings(warnings: Iterable[Notice]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(in_flags(warning.message))}", file=sys.stderr)


def write_output(output: Path | None, content: bytes) -> None:
    """As bytes, so that no system turns a line break inside a level into its own kind."""
    (output.write_bytes if output else sys.stdout.buffer.write)(content)


def explanation(error: Exception) -> str | None:
    """One line for an error that the user can mend; None for a fault of ours."""
    if isinstance(error, DataError):
        return in_flags(error.message)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    from sqlalchemy.exc import DBAPIError

    from brp_gable_service.db.connection import is_full
    from brp_gable_service.http.problems import Problem

    if isinstance(error, DBAPIError):
        cause = str(error.orig).partition("\n")[0]
        remedy = "Free space on its disk." if is_full(error) else "Check its URL."
        return f"The database cannot be used: {cause}. {remedy}"
    return error.detail if isinstance(error, Problem) else None


class CommandWithBareFlags(TyperCommand):
    """A flag for "all, or these" may stand alone, which Typer has no way to declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        optional = [flag for each in self.params if each.metavar == _NAMES for flag in each.opts]
        completed = [
            f"{word}=true" if word in optional and not _is_value(following) else word
            for word, following in zip_longest(args, args[1:])
        ]
        return super().parse_args(ctx, completed)


def _is_value(word: str | None) -> bool:
    """Not the end of the line, another flag, or one of the command's files."""
    if word is None or word.startswith("-"):
        return False
    return not os.access(word, os.F_OK) or Path(word).is_dir()


def with_flags(*options: type[BaseModel]) -> Callable[[Command], Command]:
    """Replace a command's `**flags` by one flag for each option, so that it cannot drift from the
    API. `options_from` reads them.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [part for part in signature.parameters.values() if part.kind != part.VAR_KEYWORD]
        flags = [_flag(*field) for each in options for field in each.model_fields.items()]
        command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
        return command

    return decorate


def described(name: str, field: FieldInfo) -> tuple[str, str]:
    """What stands for an option's value in `--help` and in the manual, and its description."""
    text, kinds = field.description or "", get_args(field.annotation)
    kind = kinds[0] if type(None) in kinds else field.annotation
    kind = get_args(kind)[0] if get_origin(kind) is Annotated else kind
    if get_origin(kind) is Literal:
        is_listed = all(choice in text for choice in get_args(kind))
        return "CHOICE", text if is_listed else f"{text} One of {', '.join(get_args(kind))}."
    own = next((word for word, of in _PLACEHOLDERS.items() if name in of.split()), None)
    return own or _BY_TYPE.get(get_origin(kind) or kind, "TEXT"), text


def panel_of(option: str) -> str | None:
    return next((panel for panel, options in _PANELS.items() if option in options), None)


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    is_switch = field.annotation is bool
    placeholder, text = described(name, field)
    option = typer.Option(
        help=f"{text} As JSON, or its file." if name == "definitions" else text,
        metavar=None if is_switch else placeholder,
        show_default=field.default is not None and str(field.default).lower(),
        rich_help_panel=panel_of(name),
    )
    kind = bool | None if is_switch else list[str] | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def options_from(
    options: type[Chosen], flags: dict[str, Any], settings: "Settings | None" = None
) -> Chosen:
    """As in a form: a list is comma-separated or repeated, and a value may be JSON."""
    from brp_gable.features.definitions import read_definitions
    from brp_gable_service.options import options_from_text

    texts = []
    for name, given in flags.items():
        values = [given] if isinstance(given, bool | str) else given or []
        if name == "definitions":  # Unlike the service, the command also takes a file's path.
            read = [read_definitions(str(value)) for value in values]
            values = [json.dumps(each, default=BaseModel.model_dump) for each in read]
        texts += [(name, str(value)) for value in values]
    return options_from_text(options, texts, settings)
