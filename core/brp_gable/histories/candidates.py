"""Which predictors a history offers to a fit. The outcome has no part in that."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from brp_gable.features import definitions as meaning
from brp_gable.histories.rows import NO_TEXT, Code, Rows
from brp_gable.histories.standards import DEMOGRAPHIC_CODES, History
from brp_gable.tables.cells import MANY_NUMBERS, as_code
from brp_gable.tables.table import quoted
from brp_gable_schemas.base import Notice
from brp_gable_schemas.history import (
    COUNTING,
    CodeSummary,
    Coding,
    Definition,
    SummaryName,
    summaries_among,
)
from brp_gable_schemas.table_options import FeatureOptions

COMMON_SHARE = 0.05  # Of the patients. A rule needs as many on each side by default.
MOST_LEVELS = 20  # A code with more different texts holds notes, or pairs such as 120/80.
MOST_LISTED = 1000
_MOST_CODINGS = 200
_STEM_BYTES = 40  # With a summary and a window, a name stays within PostgreSQL's 63.
_OF_NUMBERS: tuple[SummaryName, ...] = ("newest", "lowest", "highest", "mean", "change")
Kind = Literal["numbers", "texts", "no_values"]


class _Values:
    """What kind of values some codes have."""

    def __init__(self, codes: list[Code]) -> None:
        self.codes = codes
        self._pieces = [piece for code in codes for _, piece in code.pieces]

    @cached_property
    def kind(self) -> Kind:
        numbers = words = 0
        for piece in self._pieces:
            is_number = piece.value == piece.value
            numbers += int(np.count_nonzero(is_number))
            words += int(np.sum(piece.text[~is_number] != NO_TEXT)) if len(piece.text) else 0
        if numbers > words > max(2, numbers / 10):  # Grades such as "negative", "trace", 1 and 2.
            different = np.unique(np.concatenate([piece.value for piece in self._pieces]))
            return "texts" if len(different) <= MANY_NUMBERS else "numbers"
        return "texts" if words > numbers else "numbers" if numbers else "no_values"

    @cached_property
    def units(self) -> list[str]:
        counts = sum((code.units() for code in self.codes), Counter[str]())
        return sorted(counts, key=lambda unit: (-counts[unit], unit))

    def usual_summaries(self) -> tuple[SummaryName, ...]:
        """Of a code whose values tell nothing, it is the row that counts."""
        if self.kind == "texts":
            levels = {*np.unique(np.concatenate([piece.text for piece in self._pieces]))}
            return ("newest",) if 1 < len(levels - {NO_TEXT}) <= MOST_LEVELS else ("any",)
        lowest = np.fmin.reduce([np.fmin.reduce(piece.value) for piece in self._pieces])
        varies = any((piece.value > lowest).any() for piece in self._pieces)
        return _OF_NUMBERS if varies else ("any",)


class Candidates:
    def __init__(self, rows: Rows, history: History, options: FeatureOptions) -> None:
        self._rows, self._options = rows, options
        self._patients = max(1, len(rows.predictions.ids))
        self._described = history.described([c.written for c in rows.codes.values() if c.rows])
        self._asked = meaning.CodeSet(options.codes or ["*"])
        self._is_standard, self.warnings = bool(history.persons), list[Notice]()
        hidden = DEMOGRAPHIC_CODES if self._is_standard else ()
        self._excluded = meaning.CodeSet([*hidden, *(options.exclude or ())])

    def _is_offered(self, key: str) -> bool:
        code, needed = self._rows.codes[key], COMMON_SHARE * self._patients
        if not code.rows or key not in self._asked or key in self._excluded:
            return False
        return key in self._asked.exact or (code.rows >= needed and code.patients() >= needed)

    def listed(self) -> list[CodeSummary]:
        """The codes that most patients have first."""
        codes = {key: code for key, code in self._rows.codes.items() if code.rows}
        summaries = [
            CodeSummary(
                code=code.written,
                label=self._described.get(code.written, (None,))[0],
                kind=(values := _Values([code])).kind,
                rows=code.rows,
                patient_share=code.patients() / self._patients,
                units=values.units,
                offered=self._is_offered(key),
            )
            for key, code in sorted(codes.items(), key=lambda each: -each[1].rows)[:MOST_LISTED]
        ]
        return sorted(summaries, key=lambda code: (-code.patient_share, code.code))

    def definitions(self) -> dict[str, Definition]:
        """The user's own, and then those of each common code in each window."""
        own = summaries_among(self._options.definitions)
        found = {
            name: self._completed(each, self._values(each), name) for name, each in own.items()
        }
        stems: set[str] = set()
        labels = Counter(label for label, _ in self._described.values())
        for code, values in self._offered() if self._options.windows else ():
            summaries = self._summaries(code, values)
            # All but those that count read the values as `newest` does.
            kinds = {summary: summary if summary in COUNTING else "newest" for summary in summaries}
            read = {kind: self._of_code(kind, code, values) for kind in {*kinds.values()}}
            label = next((each.label for each in read.values()), None)
            label = f"{label} ({code})" if label and labels[label] > 1 else label
            stem = _stem(label or code.replace("*", " etc"), stems)
            for summary, window in product(summaries, self._options.windows or ()):
                changes = {"summary": summary, "window": window, "label": label}
                definition = read[kinds[summary]].model_copy(update=changes)
                found.setdefault(f"{stem}_{summary}_{window}", definition)
        return found

    def _of_code(self, summary: SummaryName, code: str, values: _Values) -> Definition:
        return self._completed(Definition(summary=summary, codes=[code], window="all"), values)

    def _values(self, definition: Definition) -> _Values:
        return _Values(self._rows.matching(meaning.CodeSet(definition.codes)))

    def _offered(self) -> Iterator[tuple[str, _Values]]:
        """Diagnoses that begin alike are also offered as one."""
        for key, code in sorted(self._rows.codes.items()):
            if self._is_offered(key):
                yield code.written, _Values([code])
        for pattern in (code for code in self._options.codes or () if code[1:].endswith("*")):
            values = _Values(self._rows.matching(meaning.CodeSet([pattern])))
            if values.codes and values.kind == "no_values":
                yield pattern, values

    def _summaries(self, code: str, values: _Values) -> list[SummaryName]:
        usual = values.usual_summaries()
        asked = [*dict.fromkeys(self._options.summaries or usual)]
        if values.kind != "numbers":
            return [summary for summary in asked if summary in (*usual, *COUNTING)]
        # A standard's folder has thousands of codes that nobody chose, and must read as it stands.
        if self._is_standard and values.units and not self._of_code("count", code, values).unit:
            predicate = f"has units that do not convert, {quoted(values.units)}: no value was used."
            self.warnings.append(Notice.about(code, "unconvertible_unit", predicate))
            return [each for each in asked if each in COUNTING] or ["any"]
        return asked

    def _completed(self, definition: Definition, values: _Values, name: str = "") -> Definition:
        """With what the options and the history say of its codes, unless it says so itself."""
        keys, options = [name, *definition.codes], self._options
        known = [self._described.get(code.written, (None, [])) for code in values.codes]
        missing = options.na_values
        missing = _given_for(keys, missing) if isinstance(missing, dict) else missing
        label = _given_for(definition.codes, options.labels) if len(definition.codes) == 1 else None
        label = label or (known[0][0] if len(known) == 1 else None)
        added = {
            "label": label,
            "texts": definition.summary == "newest" and values.kind == "texts",
            "na_values": missing and list(map(as_code, missing)),
            "codings": _codings(definition, values.codes, [c for _, own in known for c in own]),
        }
        given = definition.model_dump()
        completed = Definition(**{key: value for key, value in added.items() if value} | given)
        unit = definition.unit or _given_for(keys, options.units) or next(iter(values.units), None)
        if unit is None or completed.texts or definition.summary == "any":
            return completed
        others = sorted({*(definition.other_units or ()), *values.units} - {unit})
        equivalents = meaning.equivalents_of(completed)
        if definition.summary == "count" and not all(
            meaning.unit_conversion(other, unit, equivalents) for other in others
        ):
            return completed  # A count needs a unit only to tell copies.
        return completed.model_copy(update={"unit": unit, "other_units": others or None})


def _given_for(names: list[str], by_name: Mapping[str, Any] | None) -> Any:
    keyed = {meaning.code_key(name): value for name, value in (by_name or {}).items()}
    return next((keyed[key] for key in map(meaning.code_key, names) if key in keyed), None)


def _codings(definition: Definition, codes: list[Code], listed: list[Coding]) -> list[Coding]:
    """From the history's column `system`, or else from its standard's metadata."""
    stated = []
    for pattern in definition.codes:
        own = meaning.CodeSet([pattern])
        matched = [code for code in codes if meaning.code_key(code.written) in own] or codes
        systems = sorted({system for code in matched for system in code.systems})
        stated += [Coding(system=system, code=pattern) for system in systems]
    found = stated or list(dict.fromkeys(listed))
    return found if len(found) <= _MOST_CODINGS else []


def _stem(label: str, taken: set[str]) -> str:
    """The start of a name that a database and a spreadsheet take as it is."""
    words = re.sub(r"[\W_]+", "_", label)
    stem = first = words.encode()[:_STEM_BYTES].decode(errors="ignore").strip("_") or "code"
    namesakes = 1
    while stem.lower() in taken:
        stem = f"{first}_{(namesakes := namesakes + 1)}"
    taken.add(stem.lower())
    return stem
