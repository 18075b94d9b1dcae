"""A points score as a card to print: what to add up, and what each total means."""

from typing import NamedTuple

from brp_gable.report.contents import Contents
from brp_gable.scoring.points import Band, bands, joint_items
from brp_gable.text.model import duration
from brp_gable.text.values import listed, number, with_unit
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.display import percent
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.terms import Rule

MOST_HORIZONS = 2  # More would not fit the sheet.
MOST_LEVELS = 12  # Of a band. The terms list the rest.


class Question(NamedTuple):
    name: str
    answers: list[tuple[str, float]]  # Exactly one holds for a patient.


class Line(NamedTuple):
    total: float
    predicted: list[str]
    observed: list[tuple[str, str]]  # With intervals, on the first line of the totals they cover.
    span: int


class ScoreCard:
    def __init__(self, contents: Contents) -> None:
        self._model, self._words = contents.model, contents.words
        self.validated = contents.validation.points if contents.validation else None
        own = self._model.scorer.link.horizons(None)
        self._horizons = (self.validated.horizons if self.validated else own)[-MOST_HORIZONS:]
        by = [f"by {duration(self._model.document.outcome, time)}" for time in self._horizons]
        outcome, others = self._model.document.outcome, sorted({*own} - {*self._horizons})
        self.left_out = [duration(outcome, time) for time in others]
        self._is_stated = (table := self._model.document.risk_table) is not None
        self.headings = by or [""] * (table != [] and not self._model.scorer.link.has_horizons)

    @property
    def questions(self) -> list[Question]:
        scorer, words = self._model.scorer, self._words
        single = [
            Question(words.name(name), [(self._band(name, band, own), band.points) for band in own])
            for name, own in bands(scorer).items()
        ]
        whole: list[Rule] = [*joint_items(scorer), *scorer.document.formula_terms]
        return single + [
            Question(words.sentence(item), [("no", 0), ("yes", item.points or 0)]) for item in whole
        ]

    def _band(self, name: str, band: Band, among: list[Band]) -> str:
        if band.is_missing:
            return "missing"
        if band.levels:
            is_longest = band is max(among, key=lambda each: len(each.levels))
            if is_longest and len(band.levels) > MOST_LEVELS:
                return "any other value"
            levels = getattr(self._words.features[name], "levels", [])
            return listed([self._words.level(name, levels[at]) for at in band.levels], MOST_LEVELS)
        ends = {"above": band.above, "at most": band.at_most}
        texts = [f"{words} {value_text(end)}" for words, end in ends.items() if end is not None]
        return with_unit(", ".join(texts), self._words.unit(name)) if texts else "any value"

    @property
    def lines(self) -> list[Line]:
        table = self._model.points_table(self._horizons if self._horizons else None)
        totals, observed = [row["total"] for row in table], {}
        for group in self.validated.totals if self.validated else []:
            # An earlier release may have begun a group at a total that nobody can have.
            if within := [total for total in totals if group.lowest <= total <= group.highest]:
                estimates = [self._estimate(each) for each in group.observed[-MOST_HORIZONS:]]
                observed[within[0]] = estimates, len(within)
        lines = []
        for row in table:
            values = [at["risk"] for at in row["risks"]] if "risks" in row else [*row.values()][1:]
            predicted = [self._figure(value) for value in values]
            predicted = predicted or ["not stated"] * len(self.headings)
            lines.append(Line(row["total"], predicted, *observed.get(row["total"], ([], 0))))
        return lines

    def _estimate(self, observed: Estimate | None) -> tuple[str, str]:
        if observed is None:
            return "\u2013", ""
        ends = (self._figure(end) for end in (observed.low, observed.high) if end is not None)
        return self._figure(observed.estimate), " to ".join(ends)

    def _figure(self, value: float) -> str:
        if self._is_stated:
            return f"{100 * value:.10g}%" if self._words.multiplied else value_text(value)
        return percent(value, int(0 < value < 0.1)) if self._words.multiplied else number(value)
