"""What looking for one feature in a record gives: a value, or the reason for none."""

from typing import NamedTuple

from brp_gable_schemas.base import Level


class Doubt(NamedTuple):
    """`predicate` completes a sentence that starts with the feature's name."""

    code: str
    predicate: str


class Found(NamedTuple):
    value: Level
    unit: str | None = None
    date: str | None = None
    basis: str | None = None
    doubts: tuple[Doubt, ...] = ()
    filled: bool = False
    is_gap: bool = False  # The model learnt what this absence means, and `value` is only a word.


class Gap(NamedTuple):
    """`reason` completes a sentence that starts with the feature's name, and has no value in it."""

    code: str
    reason: str
    place: str | None = None
    doubts: tuple[Doubt, ...] = ()

    @property
    def explanation(self) -> str:
        return " It ".join([self.reason, *(doubt.predicate for doubt in self.doubts)])

    @property
    def is_absence(self) -> bool:
        """Only an absent value may be filled. One that is there but unusable may be alarming."""
        return self.code in ("missing", "stale")


Finding = Found | Gap


def doubting(finding: Finding, *doubts: Doubt) -> Finding:
    return finding._replace(doubts=(*finding.doubts, *doubts)) if doubts else finding


def is_within(value: float, low: float | None, high: float | None) -> bool:
    return (low is None or value >= low) and (high is None or value <= high)
