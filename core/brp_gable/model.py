"""A fitted model: the one scorer behind the library, the service and the command."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from brp_gable.arrays import Floats
from brp_gable.docstrings import documented
from brp_gable.errors import DataError, Fault, ModelWarning, PatientError, checked_options
from brp_gable.export import exporter
from brp_gable.frames import columns_of, rows_of
from brp_gable.outcomes.link import Horizons
from brp_gable.scoring.explaining import NO_STATED_RISK
from brp_gable.scoring.inputs import FillMissing, accepted
from brp_gable.scoring.points import points_table
from brp_gable.scoring.published import document_of
from brp_gable.scoring.scorer import Scorer
from brp_gable.scoring.shift import checked
from brp_gable.text.model import importance, term_summary
from brp_gable_schemas.base import Notice, describe_errors
from brp_gable_schemas.display import Summarised, Summary
from brp_gable_schemas.document import Feature, ModelDocument, Term

_ENTRY = """\
entry : float or array of shape (n_patients,), optional
    The risks are those of patients still free of the event at this time. Horizons lie after it."""
_documented_scoring = documented(
    Parameters=_ENTRY, Raises="PatientError\n    If a value is missing or unreadable."
)


@documented()
class Model(Summarised):
    """A fitted model, which predicts from its document alone.

    Patients come as a pandas or Polars frame, a dict of columns, a dict of one patient's values or
    a list of such dicts. A value outside the training range is used, with a `ModelWarning`.
    So is a column that seems to be in another unit or coding than in training.
    In place of the features that have `definitions`, a patient may have `as_of` and a `history`.

    Parameters
    ----------
    document : ModelDocument
        Most models come from an estimator's `model_`, or from `Model.from_json`.

    Examples
    --------
    >>> {cox with Model}
    >>> model = Model.from_json(fit.model_.to_json())
    >>> model.predict(X, horizons=[365, 1825]).shape
    (686, 2)
    >>> print(model)  # doctest: +ELLIPSIS
    Cox model of cens over time
    id  term ...
    >>> model.importance()["features"][0]["name"]
    'pnodes'
    >>> [warning.code for warning in model.trust_warnings]
    ['not_validated']
    >>> [answer] = model.explain(X[:1], horizons=[365])
    >>> bool(answer["linear_predictor"] == model.linear_predictor(X[:1])[0])
    True
    >>> model.export("sql", dialect="sqlite", table="ward").split()[0]
    'SELECT'
    """

    def __init__(self, document: ModelDocument) -> None:
        self.document = document
        self.scorer = Scorer(document)  # For this project's own modules; not a stable interface.

    @classmethod
    def from_json(cls, text: str | bytes) -> "Model":
        """Read a model document.

        Parameters
        ----------
        text : str or bytes

        Returns
        -------
        Model

        Raises
        ------
        DataError
            If the text is no usable document, or is of a newer format.
        """
        try:
            return cls(ModelDocument.model_validate_json(text))
        except ValidationError as error:
            message = f"This is not a usable model document. {describe_errors(error)}"
            raise DataError("invalid_document", message) from None

    @classmethod
    def define(
        cls, score: Mapping[str, Any] | str | bytes | None = None, /, **keys: Any
    ) -> "Model":
        """Make a model of a published score or equation.

        Parameters
        ----------
        score : dict, or its JSON
            With `outcome`, `inputs`, and perhaps `name` and `source`. A score has `points` and
            perhaps `risks`. An equation has `linear_predictor`, and for survival
            `baseline_survival`.
        **keys
            The same, in place of `score`.

        Returns
        -------
        Model

        Raises
        ------
        DataError
            If a part is absent or cannot be read.

        Examples
        --------
        >>> from brp_gable import Model
        >>> score = Model.define(
        ...     outcome={"type": "binary", "target": "died"},
        ...     inputs={"age": {}, "sbp": {"unit": "mmHg"}},
        ...     points={"age >= 65": 1, "sbp < 90": 2},
        ...     risks={"0-1": 0.02, "2-3": 0.2},
        ... )
        >>> score.predict({"age": 65, "sbp": 85}).tolist()
        [0.2]
        """
        if score is not None and keys:
            raise DataError("invalid_score", "Give the score whole or by its keys, not both.")
        return cls(document_of(keys if score is None else score))

    def to_json(self) -> str:
        """Write the model document.

        Returns
        -------
        str
        """
        return self.document.model_dump_json(indent=2)

    @property
    def terms(self) -> list[Term]:
        """The rules and linear terms, each with its `id`, `text` and `coefficient`."""
        return list(self.document.terms)

    @property
    def features(self) -> list[Feature]:
        """The features that a prediction needs."""
        return [feature.feature for feature in self.scorer.inputs.values()]

    @property
    def definitions(self) -> dict[str, dict[str, Any]]:
        """How a history gives each feature that comes from one, as `build_features` takes them."""
        return {name: each.model_dump() for name, each in self.scorer.definitions.items()}

    @property
    def trust_warnings(self) -> list[Notice]:
        """The warnings that bear on trusting a prediction."""
        return self.scorer.trust_warnings

    @documented()
    def points_table(self, horizons: Horizons = None) -> list[dict[str, Any]]:
        """Give a points score's prediction for each total.

        Returns
        -------
        list of dict
            Each `total` with its `risk` or `value`. For survival, `risk` is the first of `risks`.
        """
        if (table := points_table(self.scorer, self.scorer.link.horizons(horizons))) is None:
            raise DataError("invalid_model", 'This model has no points. Fit with method="points".')
        return table

    def importance(self) -> dict[str, list[dict[str, Any]]]:
        """Rank the terms and the features.

        Returns
        -------
        dict
            The lists `terms` and `features`, each by falling `importance`. Those of a published
            model are empty until it is recalibrated.
        """
        return importance(self.document)

    @_documented_scoring
    def linear_predictor(self, X: Any, *, fill_missing: FillMissing = False) -> Floats:
        """Add up the intercept and the terms.

        Returns
        -------
        ndarray of shape (n_patients,)
        """
        return self.scorer.eta(checked(self.scorer, accepted(self.scorer.read(X, fill_missing))))

    @_documented_scoring
    def predict(
        self,
        X: Any,
        horizons: Horizons = None,
        *,
        fill_missing: FillMissing = False,
        entry: Any = None,
    ) -> Floats:
        """Give each patient's probability, value or risks.

        With competing risks, a risk is the event's cumulative incidence.

        Returns
        -------
        ndarray of shape (n_patients,), or for survival (n_patients, n_horizons)
        """
        scorer = self.scorer.since(entry)
        link = scorer.link
        times = link.horizons(horizons)
        if not times and link.has_horizons:
            raise DataError("invalid_horizon", "Give the horizons at which you want risks.")
        inputs = checked(self.scorer, accepted(self.scorer.read(X, fill_missing)))
        _check_entries(entry, inputs.rows)
        predicted = scorer.predict(inputs, times)
        if rows := np.unique(np.nonzero(np.isnan(predicted))[0]).tolist():
            message = f"{NO_STATED_RISK.message} `explain` gives the total."
            raise PatientError.of([Fault(row, "", NO_STATED_RISK.code, message) for row in rows])
        if self.document.outcome_range and (count := link.is_outside(predicted).sum()):
            message = (
                f"{link.out_of_range.message} This holds for {count:,} of {inputs.rows:,} rows."
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        return predicted

    @_documented_scoring
    def explain(
        self,
        X: Any,
        horizons: Horizons = None,
        *,
        fill_missing: FillMissing = False,
        entry: Any = None,
    ) -> list[dict[str, Any]]:
        """Give each patient's prediction with its reasons, the rules met and each term's share.

        Returns
        -------
        list of dict
            As the `predictions` of `POST /predict`.
        """
        if self.scorer.definitions:
            X = rows_of(X) or X
        if not (isinstance(X, list) and all(isinstance(row, dict | Mapping) for row in X)):
            columns, rows = columns_of(X, self.scorer.inputs)
            X = [{name: cells[row] for name, cells in columns.items()} for row in range(rows)]
        _check_entries(entry, len(X))
        return self.scorer.since(entry).explain(X, horizons, fill_missing)

    def export(self, format: str, **options: Any) -> str:
        """Write the model for another system.

        Parameters
        ----------
        format : {"sql"}
        **options
            For SQL: `dialect` (postgresql, sqlite, duckdb, spark, mssql or oracle), `table`,
            `horizons`, `fill_missing`, and a `model_id` for the heading. With `history_table` the
            query reads a history, by `id_column`, `as_of`, `history_columns` and `time_zone`.

        Returns
        -------
        str
        """
        chosen = exporter(format)
        return chosen.write(self.scorer, checked_options(chosen.options, options))

    def _summary(self) -> Summary:
        return term_summary(self.document)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.document == other.document

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_json, (self.to_json(),)


def _check_entries(entry: Any, rows: int) -> None:
    if np.shape(entry) not in ((), (rows,)):
        raise DataError(
            "invalid_option", f"`entry` must be one time, or one for each of {rows} rows."
        )
