"""What must hold for a model's numbers, and those of its validation, to be right."""

from collections.abc import Iterator

from brp_gable.report.contents import Contents


def assumptions(contents: Contents) -> Iterator[tuple[str, str]]:
    """Each with a short name."""
    document = contents.model.document
    yield (
        "Like patients",
        f"New patients resemble those of the {_last_step(contents)}, and are measured and treated "
        "alike. Each predictor is known when the prediction is made.",
    )
    yield "Sampling", _sampling(contents)
    yield (
        "Independence",
        "A patient may have several rows, and different patients are independent."
        if contents.is_grouped
        else "Each row is another patient. If it is not, the metrics are too good.",
    )
    if any(feature.missing_share for feature in contents.model.features):
        yield "Gaps", "A value is missing for the same reasons as it was at the fit."
    if document.baseline is None:
        return
    if document.competing is None:
        yield (
            "No competing event",
            "The model assumes no competing event. If another event, such as death, can rule this "
            "one out and was counted as censoring, the predicted and the observed risks are both "
            "too high, and the calibration cannot show it.",
        )
    else:
        yield (
            "Competing events",
            "A risk is a cumulative incidence: the chance of the event before any competing one. "
            "It holds only where the competing events are as common as they were at the "
            f"{_last_step(contents)}.",
        )
    yield (
        "Proportional hazards",
        f"Each term multiplies the {contents.words.multiplied} by the same factor at all times.",
    )
    yield (
        "Censoring",
        "Patients who were lost had the same outlook as those who stayed. The metrics also assume "
        "that being lost has nothing to do with the predictors.",
    )
    yield (
        "Time zero",
        "Every patient was followed from time 0, and the predictors are those of that time.",
    )


def _last_step(contents: Contents) -> str:
    """Whose patients set the level of the predictions."""
    return "recalibration" if contents.model.document.recalibration else "fit"


def _sampling(contents: Contents) -> str:
    training, update = contents.model.document.training, contents.model.document.recalibration
    share = update.prevalence if update else training and training.options.get("prevalence")
    if isinstance(share, float):
        return (
            f"The {_last_step(contents)}'s rows were a case-control sample, and the event's true "
            f"share is {100 * share:.3g}%. That share was given, so no validation here can check "
            "it."
        )
    if contents.is_weighted:
        return "The weights make the rows stand for the patients on whom the model is used."
    return "The rows were not chosen by their outcome, as those of a case-control study are."
