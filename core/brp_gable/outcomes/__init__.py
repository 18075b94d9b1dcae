"""The outcome types. One file owns each: its values, checks, family, likelihood, link and wording.

What a higher layer does for each type is a `PerOutcome` table there.
"""

from typing import ClassVar, TypeVar

from brp_gable.outcomes.base import Outcome
from brp_gable.outcomes.binary import Binary
from brp_gable.outcomes.competing import CompetingRisks
from brp_gable.outcomes.continuous import Continuous
from brp_gable.outcomes.link import Link
from brp_gable.outcomes.stated import StatedCoxLink, TableLink
from brp_gable.outcomes.survival import Survival
from brp_gable_schemas.document import ModelDocument

__all__ = [
    "OUTCOME_TYPES",
    "Binary",
    "CompetingRisks",
    "Continuous",
    "Outcome",
    "PerOutcome",
    "Survival",
    "link_of",
]

Entry = TypeVar("Entry")


class PerOutcome(dict[str, Entry]):
    """By the `type` of an outcome's spec. No type is ever taken for another."""

    tables: ClassVar[dict[str, "PerOutcome[object]"]] = {}  # For the test that none misses a type.

    def __init__(self, purpose: str, /, **entries: Entry) -> None:
        super().__init__(entries)
        self.purpose = purpose
        self.tables[purpose] = self  # type: ignore[assignment]

    def __missing__(self, kind: str) -> Entry:
        raise NotImplementedError(f"The outcome type '{kind}' has no entry in: {self.purpose}.")


OUTCOME_TYPES = PerOutcome[type[Outcome]](
    "outcome types",
    binary=Binary,
    continuous=Continuous,
    survival=Survival,
    competing_risks=CompetingRisks,
)


def link_of(document: ModelDocument) -> Link:
    own = OUTCOME_TYPES[document.outcome.type].link
    if document.risk_table is not None:
        return TableLink(document, own)
    return (StatedCoxLink if document.baseline and document.baseline.stated else own)(document)
