"""The fields of a model card that only a person can write."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StrictStr

from brp_gable_schemas.base import Schema

MOST_CHARACTERS = 4_000


def _tidied(text: str) -> str | None:
    if "\0" in text:
        raise ValueError("it holds a NUL character")
    return text.strip() or None


Written = Annotated[StrictStr, Field(max_length=MOST_CHARACTERS), AfterValidator(_tidied)] | None


def _asked(title: str, question: str) -> Any:
    return Field(default=None, title=title, description=question)


class ModelCard(Schema):
    """Plain text. A field that is absent, null or blank is empty."""

    intended_use: Written = _asked("Intended use", "Which decision should it inform, and when?")
    intended_users: Written = _asked("Intended users", "Who should read its predictions?")
    intended_population: Written = _asked(
        "Intended population", "For which patients, and in which setting?"
    )
    cautioned_uses: Written = _asked(
        "Cautioned uses", "Where should it not be used, and what are its known risks?"
    )
    inclusion: Written = _asked("Inclusion criteria", "Who was eligible for its training data?")
    exclusion: Written = _asked("Exclusion criteria", "Who was left out of its training data?")
    developer: Written = _asked("Developer", "Who made it, and how can they be reached?")
    funding: Written = _asked("Funding", "Who paid for its development?")
    monitoring_plan: Written = _asked(
        "Plan for monitoring", "Who checks its validity and fairness here, and how often?"
    )
    update_plan: Written = _asked(
        "Plan for updates", "When will it be recalibrated, refitted or withdrawn?"
    )


class CardUpdate(ModelCard):
    """Ignores the keys that GET adds, so that its answer can be edited and sent back."""

    model_id: str | None = Field(default=None, exclude=True)
    updated_at: str | None = Field(default=None, exclude=True)
    empty: list[str] | None = Field(default=None, exclude=True)


class StoredCard(ModelCard):
    model_id: str
    updated_at: datetime | None = Field(description="Null if the card was never written.")
    empty: list[str] = Field(description="The fields that are still to be written.")

    @property
    def written(self) -> dict[str, str | None]:
        return self.model_dump(include=set(ModelCard.model_fields))
