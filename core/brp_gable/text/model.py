"""A model in plain words, the same in plots, pages and reports."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from brp_gable.features.definitions import in_words
from brp_gable.outcomes import OUTCOME_TYPES, link_of
from brp_gable.outcomes.link import exp_or_none
from brp_gable.outcomes.steps import HOUR
from brp_gable.scoring.conditions import OPERATORS
from brp_gable.text.values import (
    TIMES,
    level_text,
    limit_texts,
    listed,
    number,
    rounded,
    shortened,
    signed,
    span,
    with_unit,
)
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.display import Summary, percent
from brp_gable_schemas.document import LinearTerm, ModelDocument, NumericFeature, OutcomeSpec, Term
from brp_gable_schemas.history import window_micros, window_text
from brp_gable_schemas.risk_table import POINT_DECIMALS
from brp_gable_schemas.rules import Condition, value_text
from brp_gable_schemas.terms import FormulaTerm

MOST_LISTED = 6  # Levels of a set that are named where it stands.


def outcome_name(outcome: OutcomeSpec) -> str:
    """Its label or its column, with the value that is the event unless that is 1."""
    spec = outcome.model_dump()
    column = outcome.label or spec.get("event", spec.get("target"))
    positive = spec.get("positive", 1)
    name = str(column) if positive == 1 else f"{column} = {level_text(positive)}"
    return f"{name} within {window_text(outcome.schedule.within)}" if outcome.schedule else name


def duration(outcome: OutcomeSpec, time: float) -> str:
    unit = getattr(outcome, "time_unit", None)
    return with_unit(value_text(time), unit) if unit else f"time {value_text(time)}"


def value_or_none(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(value_or_none, value))
    return "none" if value is None else value_text(value)


def _hours(window: str) -> float:
    return (window_micros(window) or 0) / HOUR


def outcome_changes(old: OutcomeSpec, new: OutcomeSpec) -> Iterator[Notice]:
    """Nothing if two models predict the same outcome."""
    before, after = (
        outcome.model_dump(exclude={"label", "schedule"})
        | {"window in hours": outcome.schedule and _hours(outcome.schedule.within)}
        for outcome in (old, new)
    )
    for key in ["type"] if before["type"] != after["type"] else before | after:
        # A survival model need not say which value meant the event.
        unstated = key == "positive" and not (key in before and key in after)
        if before.get(key) != after.get(key) and not unstated:
            change = f"from {value_or_none(before.get(key))} to {value_or_none(after.get(key))}"
            code = "unit_changed" if key.endswith("unit") else "outcome_changed"
            yield Notice(code=code, message=f"The outcome's {key} changes {change}.")


def points_text(count: float) -> str:
    return f"{value_text(round(count, POINT_DECIMALS))} point{'s' * (abs(count) != 1)}"


class ModelText:
    """`longest` shortens the user's names, for a plot."""

    def __init__(self, document: ModelDocument, longest: int | None = None) -> None:
        self.document = document
        self.longest = longest
        self.features = {feature.name: feature for feature in document.features}
        self.wording = OUTCOME_TYPES[document.outcome.type].wording
        self.multiplied = self.wording.multiplied
        self.is_over_time = OUTCOME_TYPES[document.outcome.type].link.has_horizons
        self.outcome = self._fitted(outcome_name(document.outcome))
        self.outcome_unit = self._unit(getattr(document.outcome, "unit", None))
        self.time_unit = self._unit(getattr(document.outcome, "time_unit", None))

    def _fitted(self, text: str) -> str:
        return shortened(text, self.longest) if self.longest else text

    def _unit(self, unit: str | None) -> str | None:
        return unit and self._fitted(unit)

    @property
    def title(self) -> str:
        return self.document.name or f"Model of \u201c{self.outcome}\u201d"

    @property
    def prediction(self) -> str:
        """What the model predicts, as a heading."""
        return f"{self.wording.prediction} \u201c{self.outcome}\u201d"

    def name(self, feature: str) -> str:
        return self._fitted(getattr(self.features.get(feature), "label", None) or feature)

    def unit(self, feature: str) -> str | None:
        return self._unit(self.features[feature].unit)

    def value(self, value: Level) -> str:
        """A level or a cutoff. A plot has no room for a long tail of decimals."""
        if isinstance(value, str) or self.longest is None:
            return self._fitted(level_text(value))
        return value_text(rounded(value, min(abs(value), 1.0), 5))

    def _is_yes_or_no(self, feature: str) -> bool:
        definition = getattr(self.features.get(feature), "definition", None)
        return definition is not None and definition.summary == "any"

    def level(self, feature: str, level: Level) -> str:
        if self._is_yes_or_no(feature):
            return {"0": "no", "1": "yes"}.get(level_text(level), self.value(level))
        return self.value(level)

    def definition(self, feature: str) -> str | None:
        """How a history gives the feature, with its codes."""
        if (definition := self.features[feature].definition) is None:
            return None
        codes = listed(definition.codes, len(definition.codes))
        noun = "codes" if definition.codes[1:] or codes.endswith("*") else "code"
        return in_words(definition) + (f", from the {noun} {codes}" if definition.label else "")

    def _recorded(self, test: Condition) -> str | None:
        """A test of a yes or no, such as "no diabetes recorded so far"."""
        feature = self.features[test.feature]
        if not self._is_yes_or_no(feature.name) or test.op != "==" or not feature.definition:
            return None
        text = feature.label or feature.name
        if text != in_words(feature.definition):
            text = in_words(feature.definition.model_copy(update={"label": text}))
        return self._fitted(text if test.values[0] else f"no {text}")

    def range(self, feature: str) -> str:
        """The values that the fit saw, or that the model's source states."""
        spec = self.features[feature]
        if not isinstance(spec, NumericFeature):
            return listed([self.level(feature, level) for level in spec.levels])
        return with_unit(span(*spec.limits), self.unit(feature)) if spec.limits else "any number"

    @property
    def adds_to(self) -> str | None:
        """Without an average patient, a reason is what its terms add to this."""
        if self.document.is_measured:
            return None
        return "total" if self.document.point_worth else "linear predictor"

    def label(self, term: Term) -> str:
        """With signs in place of words."""
        if isinstance(term, FormulaTerm):
            return self._fitted(term.text)
        if isinstance(term, LinearTerm):
            lower, upper = limit_texts(term.lower, term.upper)
            return f"{self.name(term.feature)}, from {lower} to {upper}"
        return " and ".join(
            self._recorded(test)
            or f"{self.name(test.feature)} {OPERATORS[test.op].sign} {self._operand(test)}".rstrip()
            for test in term.conditions
        )

    def clauses(self, term: Term) -> list[tuple[str, str]]:
        """In full: each feature's name, and what follows it. A rule's cutoffs are exact."""
        if isinstance(term, FormulaTerm):
            return [(term.text, "")]
        if not isinstance(term, LinearTerm):
            return [*map(self._clause, term.conditions)]
        unit = self.unit(term.feature)
        lower, upper = limit_texts(term.lower, term.upper)
        step = with_unit(number(step_of(term)), unit)
        between = f"between {lower} and {with_unit(upper, unit)}"
        return [(self.name(term.feature), f": each rise of {step}, {between}")]

    def _clause(self, test: Condition) -> tuple[str, str]:
        if recorded := self._recorded(test):
            return recorded, ""
        name, phrase = self.name(test.feature), OPERATORS[test.op].phrase
        if not test.values:
            return name, f" {phrase}"
        value = self.levels(test) if test.op == "in" else level_text(test.values[0])
        return name, f" {phrase} {with_unit(value, self.unit(test.feature))}"

    def _operand(self, test: Condition) -> str:
        if test.op == "in":
            return f"{{{self.levels(test, 3 if self.longest else MOST_LISTED)}}}"
        return "".join(map(self.value, test.values))

    def levels(self, test: Condition, most: int = MOST_LISTED) -> str:
        """A set, summed up if it is long. Codes that follow each other are given as a run."""
        known, chosen = getattr(self.features[test.feature], "levels", []), set(test.values)
        texts = [self.value(level) for level in known if level in chosen]
        if len(texts) <= most:
            return ", ".join(texts)
        runs = [[text] for text in texts]
        if all(re.match(r"[A-Za-z]?[0-9]", text) for text in texts):
            # As texts, 79 lies among 780 to 799, so a run keeps to one number of digits.
            grouped = groupby(known, lambda v: v in chosen and len(level_text(v).split(".")[0]))
            runs = [list(map(self.value, run)) for is_in, run in grouped if is_in]
        shown = sorted(runs, key=len, reverse=True)[:most]
        parts = [
            (" to " if run[2:] else ", ").join(dict.fromkeys([run[0], run[-1]]))
            for run in runs
            if run in shown
        ]
        rest = len(texts) - sum(map(len, shown))
        return ", ".join(parts) + (f" and {rest} more" if rest else "")

    def long_sets(self, term: Term) -> list[tuple[str, str]]:
        """Each feature whose set `clauses` sums up, with all its levels."""
        tests = term.conditions if term.kind == "rule" else []
        return [
            (self.name(test.feature), listed(test.values, len(test.values)))
            for test in tests
            if len(test.values) > MOST_LISTED
        ]

    def text(self, term: Term) -> str:
        """The term's own text, but with long sets summed up."""
        if term.kind != "rule":
            return term.text
        return " AND ".join(
            test.text
            if len(test.values) <= MOST_LISTED
            else f"{test.feature} in {{{self.levels(test, 4)}}}"
            for test in term.conditions
        )

    def sentence(self, term: Term) -> str:
        return " and ".join(name + rest for name, rest in self.clauses(term))

    def change(self, eta: float) -> str:
        """A difference in the linear predictor, as a factor or in the outcome's unit."""
        if self.multiplied is None:
            return with_unit(signed(eta), self.outcome_unit)
        ratio = exp_or_none(eta)
        if ratio is None:
            return f"{TIMES} more than 1e300"
        if not 0.1 <= ratio < 10:
            return f"{TIMES} {number(ratio, 2)}"
        return f"{TIMES} {ratio:.{3 if 0 < abs(ratio - 1) < 0.005 else 2}f}"

    def effect(self, term: Term) -> str:
        if isinstance(term, FormulaTerm) and not term.points:
            return f"{TIMES} {number(term.coefficient, 7)}"
        if isinstance(term, FormulaTerm) and term.points and self.adds_to:
            return points_text(term.points)
        step = step_of(term) if isinstance(term, LinearTerm) else 1.0
        change = self.change(term.coefficient * step)
        return f"{self.multiplied} {change}" if self.multiplied else change


def step_of(term: LinearTerm) -> float:
    """A power of ten near the term's spread, so that its effect is neither 1.00 nor huge."""
    spread = min(term.sd * 2, term.upper - term.lower)
    return 10.0 ** math.floor(math.log10(spread)) if 1e-300 < spread < 1e300 else 1.0


def in_reading_order(terms: Sequence[Term]) -> list[Term]:
    """By falling importance, but a feature's linear terms together and from low to high."""
    if any(isinstance(term, FormulaTerm) for term in terms):
        return list(terms)  # As they were published.
    linear = [term for term in terms if isinstance(term, LinearTerm)]

    def place(term: Term) -> tuple[float, str, float]:
        if not isinstance(term, LinearTerm):
            return -(term.importance or 0), "", 0
        together = max(each.importance for each in linear if each.feature == term.feature)
        return -together, term.feature, term.lower

    return sorted(terms, key=place)


def _with_relative_importance(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    largest = max((row["importance"] for row in rows), default=0.0) or 1.0
    return [row | {"relative_importance": row["importance"] / largest * 100} for row in rows]


def described_terms(document: ModelDocument) -> list[dict[str, Any]]:
    """The document's terms, each with its text, effect and importance."""
    link, terms = link_of(document), []
    for term in document.terms:
        measured = {"support": getattr(term, "support", None), "importance": term.importance}
        added = {"text": term.text, "effect": link.effect(term.coefficient)}
        added |= {key: value for key, value in measured.items() if value is not None}
        terms.append(term.model_dump(mode="json") | added)
    return _with_relative_importance(terms) if document.is_measured else terms


def importance(document: ModelDocument) -> dict[str, list[dict[str, Any]]]:
    """Terms and features by falling importance. A rule's is shared equally by its features."""
    terms, shares = [], defaultdict[str, float](float)
    for term in document.terms:
        if term.importance is None:
            continue
        terms.append({"id": term.id, "text": term.text, "importance": term.importance})
        for name in term.features:
            shares[name] += term.importance / len(term.features)
    features = [{"name": name, "importance": share} for name, share in shares.items()]
    return {
        kind: sorted(_with_relative_importance(rows), key=lambda row: -row["importance"])
        for kind, rows in (("terms", terms), ("features", features))
    }


def term_summary(document: ModelDocument) -> Summary:
    spec, text = document.outcome, ModelText(document)
    wording = text.wording
    title = wording.title.format(name=outcome_name(spec), spec=spec, intercept=document.intercept)
    if document.risk_table is not None:
        title = f"Points score for {outcome_name(spec)}"
    effect = f"{wording.multiplied} ratio" if wording.multiplied else "effect"
    described, notes = described_terms(document), []
    if (competing := document.rival) and competing.terms:
        described += described_terms(competing)
        notes.append("The terms whose ids start with C are the competing events'.")
    rows = [["id", "term", "points", "coefficient", effect, "support", "importance"]] + [
        [
            term["id"],
            text.text(own),
            str(term.get("points")),
            f"{term['coefficient']:.4g}",
            "" if term["effect"] is None else f"{term['effect']:.4g}",
            percent(term["support"]) if "support" in term else "",
            f"{term.get('relative_importance', 0):.1f}",
        ]
        for own, term in zip(document.all_terms, described, strict=True)
    ]
    if not document.is_measured:
        rows = [row[: 3 if document.point_worth else 4] for row in rows]
        notes += [f"From: {document.source}"] * bool(document.source)
    if not document.point_worth:
        rows = [row[:2] + row[3:] for row in rows]
    notes += [] if described else ["No terms: every patient gets the same prediction."]
    return Summary(title, rows, notes, text_columns=2)
