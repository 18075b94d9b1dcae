"""A fit with all that the service and the command report on it."""

from collections.abc import Iterable
from dataclasses import dataclass

from brp_gable.dataset import Dataset
from brp_gable.errors import DataError
from brp_gable.fitting import fit_model
from brp_gable.interpretation import aggregate
from brp_gable.model import Model
from brp_gable.progress import SILENT, Progress
from brp_gable.scoring.scorer import NOT_VALIDATED
from brp_gable.validation.assessment import check_fit
from brp_gable.validation.internal import cross_validate, fits_needed
from brp_gable_schemas.base import Notice
from brp_gable_schemas.interpretation import Interpretation
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.validation import Validation


@dataclass(frozen=True)
class Analysis:
    model: Model
    validation: Validation | None
    interpretation: Interpretation


def analyse(
    data: Dataset,
    options: FitOptions,
    notices: Iterable[Notice] = (),
    progress: Progress = SILENT,
    n_jobs: int | None = None,
) -> Analysis:
    """Fit, validate and interpret. `notices` are the warnings from reading the table."""
    check_fit(data.outcome, options)
    folds = options.validation_folds
    own = 1 + options.stability_refits
    share = 0.98 * own / (own + fits_needed(data.outcome, folds))
    layout, fit = data.layout, fit_model(data, options, progress.part(0, share), n_jobs)
    data = fit.data
    check_fit(data.outcome, options)  # The fit may have dropped rows.
    horizons = sorted(set(options.horizons or fit.model.document.horizons or []))

    validation, found = None, [NOT_VALIDATED]
    if folds:
        try:
            step = progress.part(share, 0.98)
            validation = cross_validate(
                fit, options, folds, horizons, step, n_jobs, options.thresholds
            )
            found = validation.warnings
        except DataError as error:
            message = f"{NOT_VALIDATED.message} Validation failed on part of the rows: {error}"
            found = [Notice(code=NOT_VALIDATED.code, message=message)]
    warnings = [*notices, *fit.model.document.warnings]
    said = {warning.code for warning in warnings}
    document = fit.model.document.revised(
        name=options.name,
        history=layout if fit.model.document.definitions or data.outcome.spec.schedule else None,
        horizons=horizons or None,
        warnings=warnings + [warning for warning in found if warning.code not in said],
        validation=validation and validation.headline,
    )
    progress("interpretation", 0.98)
    model = Model(document)
    seen = aggregate(model, data, fit.cv_results, fit.penalty, options.prevalence)
    return Analysis(model, validation, seen)
