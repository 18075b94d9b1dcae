"""Options as the command and the API both get them: as text, and within the limits."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager
from difflib import get_close_matches
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from brp_gable.errors import DataError, checked_options
from brp_gable.tables.limits import DEFAULT_LIMITS, check_json_depth, check_limit
from brp_gable_schemas.base import describe_errors
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import TableLimits
from brp_gable_service.settings import TableSettings

Chosen = TypeVar("Chosen", bound=BaseModel)
_MEANT_AS_JSON = re.compile(r"""\{|\[\s*["'\[{0-9-]""")

_QUOTED, _LONE_EQUALS = re.compile(r"""(["'`]).*?\1"""), re.compile("(?<![<>=!])=(?!=)")


def options_from_text(
    options: type[Chosen], texts: Iterable[tuple[str, str]], settings: TableSettings | None = None
) -> Chosen:
    return validated(options, parse_texts(options, texts), settings)


def parse_texts(
    options: type[BaseModel],
    texts: Iterable[tuple[str, str]],
    limits: TableLimits = DEFAULT_LIMITS,
) -> dict[str, Any]:
    """A list is comma-separated, repeated or JSON. An empty text, as of a blank field, is none."""
    values: dict[str, Any] = {}
    for name, text in texts:
        _check_known(options, name)
        if not text.strip():
            continue
        annotation = options.model_fields[name].annotation
        value = _parse(name, text, annotation, limits)
        earlier = values.get(name)
        if _kinds(annotation) >= {str, list} and earlier not in (None, value):
            values[name] = [*_as_list(earlier), *_as_list(value)]
        elif isinstance(earlier, list) and isinstance(value, list):
            earlier += value
        elif isinstance(earlier, dict) and isinstance(value, dict):
            if name == "levels" and any(earlier.get(k, v) != v for k, v in value.items()):
                raise given_twice(name)  # The second would drop the first's other levels.
            earlier |= value
        elif values.setdefault(name, value) != value:
            raise given_twice(name)
    return values


def validated(
    options: type[Chosen], values: Mapping[str, Any], settings: TableSettings | None
) -> Chosen:
    for name in values:
        _check_known(options, name)
    chosen = checked_options(options, values)
    try:
        written = chosen.model_dump_json()
    except ValueError:
        raise DataError("invalid_option", "An option is not valid Unicode text.") from None
    if "\\u0000" in written.replace("\\\\", ""):
        raise DataError("invalid_option", "An option holds a NUL character. Remove it.")
    if settings:
        check_horizons(getattr(chosen, "horizons", None), settings)
    return chosen


@contextmanager
def refusing(code: str, lead: str = "") -> Iterator[None]:
    """Turn Pydantic's error into ours, whose message starts with `lead`."""
    try:
        yield
    except ValidationError as error:
        raise DataError(code, f"{lead} {describe_errors(error)}".lstrip()) from None


def given_twice(name: str) -> DataError:
    return DataError("invalid_option", f"`{name}` is given twice, with different values.")


def _check_known(options: type[BaseModel], name: str) -> None:
    if name not in options.model_fields:
        nearest = get_close_matches(name[:100], options.model_fields, n=1)
        known = f"The options are {', '.join(options.model_fields)}."
        advice = f"Did you mean `{nearest[0]}`?" if nearest else known
        raise DataError("unknown_option", f"There is no option {name[:100]!r}. {advice}")


def _members(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in _members(member)]
    return [annotation]


def _kinds(annotation: Any) -> set[Any]:
    return {get_origin(member) or member for member in _members(annotation)}


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _parse(name: str, text: str, annotation: Any, limits: TableLimits) -> Any:
    kinds = _kinds(annotation)
    if kinds >= {str, dict}:  # A formula, unless it is JSON or has the lone = of COLUMN=VALUE.
        if not (text.lstrip().startswith("{") or _LONE_EQUALS.search(_QUOTED.sub("", text))):
            return text
    elif str in kinds and not text.lstrip().startswith('["'):
        return text  # Only the table tells whether a comma is part of a name.
    if not kinds & {list, dict}:
        return text
    text = text.strip()
    if bool in kinds and text.lower() in ("true", "false", "1", "0", "on", "off"):
        return text.lower() in ("true", "1", "on")
    if text.startswith(("[", "{")):
        check_json_depth(text.encode(errors="replace"), limits)
        try:
            return json.loads(text)
        except ValueError:
            if _MEANT_AS_JSON.match(text):  # Otherwise it is a name, such as [Na+].
                raise DataError("invalid_option", f"`{name}` is not valid JSON.") from None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if list in kinds:
        return items
    [entry] = (get_args(kind)[1] for kind in _members(annotation) if get_origin(kind) is dict)
    if any(isinstance(kind, type) and issubclass(kind, dict | BaseModel) for kind in _kinds(entry)):
        raise DataError("invalid_option", f"Give `{name}` as a JSON object.")
    return _pairs(name, items, _kinds(entry))


def _pairs(name: str, items: list[str], kinds: set[Any]) -> dict[str, Any]:
    """Where a column takes a list, it runs on to the next name: stage=I,II,III,grade=low,high."""
    pairs: dict[str, Any] = {}
    key = None
    for item in items:
        if "=" in item and not (list in kinds and item.startswith(("<=", ">="))):
            key, text = item.split("=", 1)
            pairs[key] = [text] if kinds == {list} else text
        elif key is not None and list in kinds:
            pairs[key] = [*_as_list(pairs[key]), item]
        else:
            raise DataError("invalid_option", f"Give `{name}` as COLUMN=TEXT pairs, or as JSON.")
    return pairs


def check_horizons(horizons: Sized | None, settings: TableSettings) -> None:
    check_limit("The number of horizons", len(horizons or ()), "max_horizons", settings)


def check_fit_options(options: FitOptions, settings: TableSettings) -> None:
    rules = options.candidate_rules or []
    longest_rule = max(map(len, rules), default=0)
    for what, amount, setting in (
        ("`n_bootstraps`", options.n_bootstraps, "max_bootstraps"),
        ("`max_rules`", options.max_rules, "max_search_rules"),
        ("`max_degree`", options.max_degree, "max_rule_degree"),
        ("1 / `cutoff_spacing`", 1 / options.cutoff_spacing, "max_cutoffs"),
        ("The number of `candidate_rules`", len(rules), "max_candidate_rules"),
        ("The number of conditions in one of `candidate_rules`", longest_rule, "max_rule_degree"),
        ("`cv`", options.cv, "max_folds"),
        ("`validation_folds`", options.validation_folds, "max_folds"),
    ):
        check_limit(what, amount, setting, settings)
