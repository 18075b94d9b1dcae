"""The model card, and what must hold for a model's numbers and those of its validation."""

from collections.abc import Iterator
from typing import NamedTuple

from brp_gable.report.contents import Contents
from brp_gable.text.metrics import HEADLINES, METRICS, written
from brp_gable.text.values import axis_title, listed
from brp_gable_schemas.card import ModelCard

MOST_NAMES = 40


class Entry(NamedTuple):
    name: str
    title: str
    question: str
    text: str | None


def written_fields(contents: Contents) -> list[Entry]:
    return [
        Entry(name, str(field.title), str(field.description), getattr(contents.card, name))
        for name, field in ModelCard.model_fields.items()
    ]


def measured_fields(contents: Contents) -> dict[str, str | None]:
    words, validation = contents.words, contents.validation
    names = [feature.name for feature in contents.model.features]
    inputs = [axis_title(words.name(name), words.unit(name)) for name in names]
    subgroups = validation.subgroups if validation else []
    columns = list(dict.fromkeys(words.name(group.column) for group in subgroups))
    by_subgroup = f"Measured by {listed(columns, MOST_NAMES)}" if columns else None
    by_site = f"Measured at {len(contents.sites)} sites" if contents.sites else None
    defined = [f"{name}: {words.definition(name)}" for name in contents.model.scorer.definitions]
    return {
        "Inputs": listed(inputs, MOST_NAMES) or "It needs no values.",
        **({"Taken from the history": "\n".join(defined)} if defined else {}),
        "Method": contents.method,
        **({"Source": source} if (source := contents.model.document.source) else {}),
        "Training data": _training(contents),
        **({"Recalibration": contents.recalibration} if contents.recalibration else {}),
        "Missing values": _missing_values(contents),
        "Performance": _performance(contents),
        "Performance by subgroup": by_subgroup,
        "Performance by site": by_site,
    }


def _training(contents: Contents) -> str | None:
    training = contents.model.document.training
    if training is None or training.events is None:
        return contents.fitted_on
    return f"{contents.fitted_on}, with {training.events:,} events"


def _missing_values(contents: Contents) -> str:
    if contents.model.document.formula_terms:
        return "A missing value is refused, unless every term is settled without it."
    learnt = [contents.words.name(f.name) for f in contents.model.features if f.missing_share]
    refused = "A missing value is refused, unless the caller allows it. Then it is"
    if any(each.may_be_empty for each in contents.model.scorer.inputs.values()):
        refused = f"An empty window counts as it did at the fit, if the fit saw any. {refused}"
    if not learnt:
        return f"{refused} filled with the typical value, where the model has one."
    return (
        f"{refused} used as missing for {listed(learnt, MOST_NAMES)}. Any other is filled with the "
        "typical value."
    )


def _performance(contents: Contents) -> str | None:
    how, metrics = contents.headline
    how = how if contents.source is None else f"in {contents.source}"
    lines = []
    for key in HEADLINES:
        if key in metrics:
            figure, interval = written(metrics[key], key)
            figure += f" ({interval})" if interval else ""
            lines.append(f"{METRICS[key].name}, {how}: {figure}")
    return "\n".join(lines) or None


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
        yield "Missing values", "A value is missing for the same reasons as it was at the fit."
    if contents.model.scorer.definitions:
        yield (
            "Like records",
            "Histories use the same codes as at the fit, and are kept as often and as promptly. "
            "What was not recorded counts as not having happened.",
        )
    if not contents.words.is_over_time:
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
    document = contents.model.document
    return (
        "recalibration" if document.recalibration else "fit" if document.is_measured else "source"
    )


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
