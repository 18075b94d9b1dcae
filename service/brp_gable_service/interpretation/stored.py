"""What the database holds on a model, for its plots, its report and its page."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from brp_gable import Model
from brp_gable.report.contents import Contents
from brp_gable_schemas.card import ModelCard
from brp_gable_schemas.interpretation import Interpretation
from brp_gable_schemas.tables import TableSummary
from brp_gable_schemas.validation import Validation
from brp_gable_service.db.tables import models
from brp_gable_service.models import cards, queries


@dataclass(frozen=True)
class Stored:
    """Plain JSON values, which cost the API's process least to pass on."""

    interpretation: Any
    validation: Any
    data: Any
    card: Any

    def contents(self, model: Model) -> Contents:
        return Contents(
            model,
            self.interpretation and Interpretation.model_validate(self.interpretation),
            self.validation and Validation.model_validate(self.validation),
            self.data and TableSummary.model_validate(self.data),
            card=ModelCard.model_validate(self.card),
        )


def load(engine: sa.Engine, model_id: str) -> Stored:
    columns = models.c["interpretation", "validation", "data"]
    with engine.connect() as connection:
        row = queries.find(connection, model_id, *columns)
        card = cards.load(connection, model_id).written
    return Stored(row.interpretation, row.validation, row.data, card)
