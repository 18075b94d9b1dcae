"""A fitted model: the one scorer behind the library, the service and the command."""

import warnings
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from brp_gable.arrays import Floats
from brp_gable.errors import DataError, ModelWarning, PatientError
from brp_gable.frames import columns_of
from brp_gable.outcomes.link import CoxLink, Horizons
from brp_gable.scoring.inputs import FillMissing, Inputs
from brp_gable.scoring.scorer import Scorer
from brp_gable.text import summary
from brp_gable_schemas.base import Notice, describe_errors
from brp_gable_schemas.document import Feature, ModelDocument, Term

TRUST_CODES = frozenset(
    {"miscalibrated", "leakage", "few_events", "no_better_than_chance", "competing_event"}
    | {"no_terms", "not_validated", "separation"}
)
NOT_VALIDATED = Notice(
    code="not_validated",
    message="This model has not been validated, so nothing is known of how right its numbers are.",
)


class Model:
    """Predicts from a model document.

    Patients come as a pandas or Polars frame, a dict of columns, a dict of one patient's values or
    a list of such dicts, and are matched by name. A missing value is refused unless `fill_missing`
    is true or names its feature.
    """

    def __init__(self, document: ModelDocument) -> None:
        self.document = document
        self.scorer = Scorer(document)  # For this project's own modules; not a stable interface.

    @classmethod
    def from_json(cls, text: str | bytes) -> "Model":
        try:
            return cls(ModelDocument.model_validate_json(text))
        except ValidationError as error:
            message = f"This is not a usable model document. {describe_errors(error)}"
            raise DataError("invalid_document", message) from None

    def to_json(self) -> str:
        return self.document.model_dump_json(indent=2)

    @property
    def terms(self) -> list[Term]:
        return list(self.document.terms)

    @property
    def features(self) -> list[Feature]:
        """The features that a prediction needs."""
        return [feature.feature for feature in self.scorer.inputs.values()]

    @property
    def trust_warnings(self) -> list[Notice]:
        """The warnings that bear on trusting a prediction."""
        notices = [notice for notice in self.document.warnings if notice.code in TRUST_CODES]
        if self.document.validation is None and all(n.code != NOT_VALIDATED.code for n in notices):
            notices.append(NOT_VALIDATED)
        return notices

    def importance(self) -> dict[str, list[dict[str, Any]]]:
        """`terms` and `features`, each by falling importance."""
        return summary.importance(self.document)

    def linear_predictor(self, X: Any, *, fill_missing: FillMissing = False) -> Floats:
        return self.scorer.eta(accepted(self.scorer.read(X, fill_missing)))

    def predict(
        self, X: Any, horizons: Horizons = None, *, fill_missing: FillMissing = False
    ) -> Floats:
        """A probability or a value for each patient; for survival, risks by patient and horizon."""
        link = self.scorer.link
        times = link.horizons(horizons)
        if not times and isinstance(link, CoxLink):
            raise DataError("invalid_horizon", "Give the horizons at which you want risks.")
        return link.predict(self.scorer.eta(accepted(self.scorer.read(X, fill_missing))), times)

    def explain(
        self, X: Any, horizons: Horizons = None, *, fill_missing: FillMissing = False
    ) -> list[dict[str, Any]]:
        """Each patient's prediction with its rules and contributions, as the API gives it."""
        if not (isinstance(X, list) and all(isinstance(row, dict | Mapping) for row in X)):
            columns, rows = columns_of(X, self.scorer.inputs)
            X = [{name: cells[row] for name, cells in columns.items()} for row in range(rows)]
        return self.scorer.explain(X, horizons, fill_missing)

    def __repr__(self) -> str:
        return summary.as_text(self.document)

    def _repr_html_(self) -> str:
        return summary.as_html(self.document)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.document == other.document

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_json, (self.to_json(),)


def accepted(inputs: Inputs) -> Inputs:
    """Raise the inputs' faults and issue their warnings."""
    if inputs.faults:
        raise PatientError.of(inputs.first_faults())
    for name in inputs.absent:
        message = f"No column is named '{name}', so its training value was assumed in every row."
        warnings.warn(message, ModelWarning, stacklevel=3)
    for doubt in inputs.warnings:
        message = f"In {doubt.rows.sum()} of {inputs.rows} rows, {doubt.notice.message}"
        warnings.warn(message, ModelWarning, stacklevel=3)
    return inputs
