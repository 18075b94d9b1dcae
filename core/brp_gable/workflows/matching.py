"""A model's features in a file that may name, code and measure them otherwise."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np

from brp_gable.arrays import Flags
from brp_gable.errors import DataError, MismatchError
from brp_gable.features.feature_units import converted_all, unit_change, usual_units
from brp_gable.features.units import Conversion
from brp_gable.features.values import MISSING_TEXTS, Unreadable, fold_text
from brp_gable.model import Model
from brp_gable.scoring.inputs import Encoded, FillMissing, Input, Inputs
from brp_gable.tables.cells import Cells, Levels
from brp_gable.tables.events import positions_of
from brp_gable.tables.numbers import folded
from brp_gable.tables.table import Column, Table, name_key, quoted
from brp_gable.text.values import level_text
from brp_gable.workflows.suggestions import (
    has_header,
    likeliest_column,
    likeliest_levels,
    split_unit,
)
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.table_options import MatchOptions, ReadingOptions
from brp_gable_schemas.tables import Mismatch

Chosen = TypeVar("Chosen", bound=MatchOptions)
OUTCOME_ROLES = ("target", "time", "entry", "event")
_MOST_SPARE_VALUES = 10
_LEAST_ROWS_TO_NAME = 3  # A rarer text may be a note about a patient.


def by_model_names(options: Chosen, models: Sequence[Model]) -> Chosen:
    """The options with a model's own name for each key, which may be a label or the file's name."""
    features = [feature for model in models for feature in model.features]
    outcome = models[0].document.outcome.model_dump(include=set(OUTCOME_ROLES))
    own = [*(feature.name for feature in features), *outcome.values()]
    names = {name_key(feature.label): feature.name for feature in features if feature.label}
    names |= {name_key(name): name for name in own}
    # An event is named by `positive`, and has no unit.
    unsuited = {"levels": [*outcome.values()], "units": [outcome.get("event")]}
    if models[0].scorer.link.is_risk:
        unsuited["units"].append(outcome.get("target"))
    changes = {}
    for option in ("columns", "levels", "units"):
        renamed: dict[str, Any] = {}
        for key, value in (getattr(options, option) or {}).items():
            if (name := key if key in own else names.get(name_key(key))) is None:
                nearest = get_close_matches(key[:200], own, n=1)
                advice = f"Did you mean '{nearest[0]}'?" if nearest else f"It has {quoted(own)}."
                message = f"`{option}` names '{key[:200]}', which is no column of the model."
                raise DataError("invalid_options", f"{message} {advice}")
            if name in unsuited.get(option, ()):
                message = f"`{option}` cannot change the outcome '{name}'. Name an event's value"
                raise DataError("invalid_options", f"{message} in `positive`.")
            if renamed.setdefault(name, value) != value:
                raise DataError("invalid_options", f"`{option}` names '{name}' twice.")
            if option == "columns":
                names.setdefault(name_key(value), name)
        changes[option] = renamed or None
    return options.model_copy(update=changes)


def matching_of(options: ReadingOptions) -> MatchOptions:
    return options if isinstance(options, MatchOptions) else MatchOptions()


def feature_columns(model: Model, table: Table, options: ReadingOptions) -> dict[str, Column]:
    """By `columns`, else by name, else by label. No column passes for two features unasked."""
    given, found = matching_of(options).columns or {}, {}
    for feature in model.features:
        if feature.name in given and (column := table.find(given[feature.name])):
            found[feature.name] = column
    for find in (_by_name, _by_label):
        left = (each for each in model.features if each.name not in {*given, *found})
        columns = {feature.name: find(feature, table) for feature in left}
        wanted = [*found.values(), *columns.values()]
        found |= {name: each for name, each in columns.items() if each and wanted.count(each) == 1}
    return found


def _by_name(feature: Feature, table: Table) -> Column | None:
    return table.find(feature.name)


def _by_label(feature: Feature, table: Table) -> Column | None:
    """Either may be followed by a unit, which is checked when the column is read."""
    if feature.label and (column := table.find(feature.label)):
        return column
    names = [name_key(name) for name in _names(feature)] if feature.unit else []
    starting = (each for each in table.columns if name_key(each.name).startswith(tuple(names)))
    found = [each for each in starting if name_key(split_unit(each.name)[0]) in names]
    return found[0] if len(found) == 1 else None


def _names(feature: Feature) -> list[str]:
    return [*filter(None, (feature.name, feature.label))]


def read_features(
    model: Model, cells: Cells, fill_missing: FillMissing, outcome: Sequence[Mismatch] = ()
) -> Inputs:
    """Every row's features, with what is wrong recorded by row. The scorer has the last word.

    A mismatch that no row can answer for is raised, with all the others and the `outcome`'s.
    """
    wanted, matching = model.scorer.inputs, matching_of(cells.options)
    found = feature_columns(model, cells.table, cells.options)
    spare = [column for column in cells.table.columns if column not in found.values()]
    remark = ""
    if fill_missing is True and sum(name not in found for name in wanted) > len(wanted) / 2:
        # This is some other table, and not one with a few tests left out.
        fill_missing, remark = False, "Most are absent, so `fill_missing` must list them by name."
    columns, mismatches, refused = {}, [*outcome], bool(outcome)
    for name, each in wanted.items():
        asked, column = (matching.columns or {}).get(name), found.get(name)
        if column is None:
            # The likeliest column is read too, so that one answer tells all there is to mend.
            column = likeliest_column([asked] if asked else _names(each.feature), spare)
            mismatches.append(_absent(each, asked, column, cells.table, spare))
            refused |= bool(asked) or not each.may_fill(fill_missing)
        if column:
            reading = _Reading(cells, column, each)
            if name in found:
                columns[name] = reading.encoded
                refused |= reading.misleads
            mismatches += reading.mismatches
    if refused:
        raise MismatchError.of(mismatches, remark)
    inputs = model.scorer.complete(columns, len(cells), fill_missing)
    inputs.mismatches = mismatches
    return inputs


def mismatch_warnings(inputs: Inputs) -> Iterator[Notice]:
    """For the mismatches that did not stop the work."""
    for found in inputs.mismatches:
        code, message = found.code, MismatchError.of([found]).message
        if found.option == "columns":
            code = "absent_column"
            message = f"'{found.feature}' counts as missing in every row. {message}"
        yield Notice(code=code, message=message, feature=found.feature)


def lacking(table: Table, name: str, named_by: str) -> str | None:
    """The table's own refusal, with its advice, if it has no such column."""
    try:
        table.require(name, named_by)
    except DataError as error:
        return error.message
    return None


def _absent(
    wanted: Input, asked: str | None, likely: Column | None, table: Table, spare: list[Column]
) -> Mismatch:
    name, shown = wanted.name, len(spare) < len(table.columns) or has_header(table)
    message = f"The table has no column '{asked or name}', which "
    message += "`columns` names." if asked else "the model names."
    if wanted.feature.definition and not asked:
        message = f"The model builds '{name}' from a history. Give `history` beside the table."
        likely = None
    elif likely:
        message += f" Did you mean '{likely.name}'?"
    elif not shown:
        message = lacking(table, asked or name, "`columns`" if asked else "the model") or message
    return Mismatch(
        code="unknown_column",
        message=message,
        option="columns",
        feature=name,
        choices=[column.name for column in spare if shown],
        suggestion=likely and likely.name,
    )


class _Reading:
    """One column as one feature. It `misleads` if its numbers would pass in another unit."""

    def __init__(self, cells: Cells, column: Column, wanted: Input) -> None:
        self.cells, self.column, self.wanted = cells, column, wanted
        self.mismatches: list[Mismatch] = []
        self.misleads = False
        feature, matching = wanted.feature, matching_of(cells.options)
        levels = (matching.levels or {}).get(wanted.name)
        unit = (matching.units or {}).get(wanted.name)
        if unit and (levels or not wanted.numeric):
            message = f"'{wanted.name}' has levels, so `units` cannot convert it."
            raise DataError("invalid_options", message)
        if levels or isinstance(feature, CategoricalFeature):
            self.encoded = self._levels(levels or {})
        else:
            self.encoded = self._amounts(unit)

    def _note(self, option: str, code: str, predicate: str, **details: object) -> None:
        name = self.wanted.name
        whose = "" if name_key(self.column.name) == name_key(name) else f" (the model's '{name}')"
        found = {"option": option, "code": code, "feature": name, "column": self.column.name}
        message = f"'{self.column.name}'{whose} {predicate}"
        self.mismatches.append(Mismatch.model_validate(found | details | {"message": message}))

    def _amounts(self, unit: str | None) -> Encoded:
        cells, column, feature = self.cells, self.column, self.wanted.feature
        numbers = cells.numbers(column, feature.na_values or (), unit or feature.unit)
        if numbers.mark is None:  # Otherwise single cells are in doubt, and only their rows fail.
            cells.refuse_ambiguous(column, numbers)
        values, choices = numbers.values, usual_units(feature)
        if unit and (change := self._change(unit)):
            values = converted_all(values, change)
        elif unit:
            self.misleads = True
            why = (
                f"it cannot be converted to {feature.unit}"
                if feature.unit
                else "the model has none"
            )
            predicate = f"is given the unit {unit[:64]}, but {why}. Convert it in the file."
            self._note("units", "unconvertible_unit", predicate, choices=choices)
        elif feature.unit and not column.definition:
            in_cells = cells.quantities(column).unit if numbers.words.any() else None
            for stated in filter(None, (in_cells, *self._units_in_heading())):
                if (change := unit_change(feature, stated)) != Conversion():
                    self.misleads = stated != in_cells
                    predicate = f"is in {stated}, and the model needs {feature.unit}."
                    predicate += "" if change else " Convert it, or give its true unit in `units`."
                    code = "unit_differs" if self.misleads else "not_a_number"
                    self._note(
                        "units", code, predicate, choices=choices, suggestion=change and stated
                    )
                    break
        return Encoded(values, numbers.unreadable, numbers.bounds)

    def _change(self, unit: str) -> Conversion | None:
        if self.column.definition:
            message = f"'{self.wanted.name}' is built from the history, whose rows state the units."
            raise DataError("invalid_options", f"{message} Leave it out of `units`.")
        return unit_change(self.wanted.feature, unit)

    def _units_in_heading(self) -> Iterator[str | None]:
        feature = self.wanted.feature
        own = {name_key(name) for name in _names(feature)}
        for heading in filter(None, (self.column.name, self.column.label)):
            if name_key(heading) not in own and not heading.endswith(f"({feature.unit})"):
                yield split_unit(heading)[1]
        # A row of units may stand below the names. Other words there are a patient's.
        below = self.column.slice(0, 1).texts().fill_null("")[0].strip(" ()[]")
        try:
            self.wanted.reader.read(below)
        except Unreadable:
            if "/" in below and unit_change(feature, below):
                yield below

    def _levels(self, recoded: Mapping[str, Level]) -> Encoded:
        cells, column, wanted = self.cells, self.column, self.wanted
        own: Sequence[Level] = getattr(wanted.feature, "levels", ())
        # The training file's code for missing may be a level here.
        numbers = cells.numbers(column, () if recoded else wanted.feature.na_values or ())
        texts, counts, positions = cells.spellings(column, numbers)
        values: list[Level] = texts.to_list()
        if any(isinstance(level, str) for level in own):
            # The file's own labels, since its codes may not be those of the training file.
            labels = {level_text(code): label for code, label in column.value_labels.items()}
            values = [labels.get(text, text) for text in texts]
        else:
            # A number has been read with the file's decimal mark, and takes the place of its text.
            exact = np.flatnonzero(~np.isnan(numbers.values + positions) & ~numbers.bounds)
            for at, first in zip(*np.unique(positions[exact], return_index=True), strict=True):
                values[int(at)] = float(numbers.values[exact[first]])
        levels = list(values)
        if recoded:
            if wanted.read_levels(recoded.values(), np.arange(len(recoded) + 0.0)).unreadable.any():
                message = f"`levels` gives a value that the model lacks: {wanted.reader.refusal[1]}"
                raise DataError("invalid_options", message)
            keys, meant = Levels(np.empty(0), tuple(recoded)), list(recoded.values())
            for spelling in (texts, values):
                for at, key in enumerate(positions_of(spelling, keys)):
                    levels[at] = levels[at] if key is None else meant[key]
        each = wanted.read_levels(levels, np.arange(len(levels) + 1.0))
        encoded = each.take(np.fmin(positions, len(levels)).astype(np.intp))
        for blank in (text for text in recoded if fold_text(text) in MISSING_TEXTS):
            rows = folded(cells.texts(column).fill_null("")) == fold_text(blank)
            encoded.values[rows.to_numpy()] = wanted.reader.read(recoded[blank])
        if own and encoded.unreadable.any():
            self._unknown_levels(own, values, counts.tolist(), each.unreadable, encoded)
        return encoded

    def _unknown_levels(
        self,
        own: Sequence[Level],
        values: list[Level],
        counts: list[int],
        unknown: Flags,
        encoded: Encoded,
    ) -> None:
        """All the values are offered: where 2 is unknown, 1 may not mean what the model's does."""
        texts = [level_text(value)[:100] for value in values]
        few = sorted(set(texts)) if len(texts) <= len(own) + _MOST_SPARE_VALUES else []
        likely = likeliest_levels(few, own)
        common = {text for text, n in zip(texts, counts, strict=True) if n >= _LEAST_ROWS_TO_NAME}
        shown = [text for text in few if text in common or text in likely]
        strange = {text for text, is_new in zip(texts, unknown, strict=False) if is_new}
        named = quoted(text for text in shown if text in strange) or "a value"
        predicate = (
            f"has {named} in {self.cells.place(encoded.unreadable)}, but "
            f"{self.wanted.reader.refusal[1]} Map the file's values with `levels`, correct them, "
            "or list those that mean missing in `na_values`."
        )
        suggestion = {text: level for text, level in likely.items() if text in strange} or None
        self._note(
            "levels", "unknown_level", predicate, values=shown, choices=own, suggestion=suggestion
        )
