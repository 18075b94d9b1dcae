"""Which plots a model has, and what to say of each. Listing them needs no Matplotlib."""

from collections.abc import Iterator, Sized
from dataclasses import dataclass, field
from typing import Any

from brp_gable.report.contents import Contents
from brp_gable.text.metrics import by_subgroup
from brp_gable.text.model import duration
from brp_gable.text.values import group_text
from brp_gable_schemas.interpretation import SMALLEST_GROUP, Interpretation
from brp_gable_schemas.validation import Validation

MOST_PANELS = 80


@dataclass(frozen=True, eq=False)
class Drawing:
    """A call of `brp_gable.plot`. `name` holds no user's text, so it can stand in a URL."""

    name: str
    plot: str
    arguments: tuple[Any, ...]
    description: str
    wide: bool = False
    keywords: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Gallery:
    title: str
    caption: str
    drawings: list[Drawing]

    @property
    def small(self) -> bool:
        """Two such fit side by side."""
        return len(self.drawings) == 1 and not self.drawings[0].wide


def drawings(contents: Contents) -> dict[str, Drawing]:
    kinds = (
        performance_galleries,
        budget_galleries,
        site_galleries,
        period_galleries,
        subgroup_galleries,
        behaviour_galleries,
    )
    galleries = [gallery for kind in kinds for gallery in kind(contents)]
    return {drawing.name: drawing for gallery in galleries for drawing in gallery.drawings}


def performance_galleries(contents: Contents) -> Iterator[Gallery]:
    if contents.validation is None:
        return
    if calibration := _by_horizon(contents.validation, "calibration", "Calibration curve"):
        yield Gallery(
            "Do the predictions match what happened?",
            "Each point is a group of patients with similar predictions, and the curve is smoothed "
            "over all, with 95% intervals. Above the dashed line the predictions were too low, and "
            "below it too high.",
            calibration,
        )
    if benefit := _by_horizon(contents.validation, "net_benefit", "Net benefit curve"):
        yield Gallery(
            "Would acting on the model help?",
            "Find the risk at which you would treat or refer. The model helps there if its curve "
            "lies above the others. Net benefit counts the events found, less a charge for each "
            "false alarm.",
            benefit,
        )


def budget_galleries(contents: Contents) -> Iterator[Gallery]:
    if contents.validation and len(contents.validation.by_predictors) > 1:
        description = "Cross-validated accuracy against the number of predictors"
        yield Gallery(
            "Would fewer predictors do?",
            "Each point is a cross-validation with at most so many things to measure, with its 95% "
            "interval. Where the curve flattens, a further measurement adds little.",
            [Drawing("by-predictors", "by_predictors", (contents.validation,), description)],
        )


def site_galleries(contents: Contents) -> Iterator[Gallery]:
    if (validation := contents.validation) is None or not validation.sites:
        return
    last = validation.horizons[-1].horizon if validation.horizons else None
    columns = (each for each in by_subgroup(validation) if each.horizon in (None, last))
    panels = []
    for position, (heading, metric, horizon) in enumerate(columns, 1):
        arguments, description = (validation, metric, horizon), f"{heading} at each site"
        panels.append(Drawing(f"sites-{position}", "sites", arguments, description, wide=True))
    if panels:
        yield Gallery("How much do the sites differ?", "With 95% intervals.", panels)


def period_galleries(contents: Contents) -> Iterator[Gallery]:
    validation, panels = contents.validation, []
    for position, column in enumerate(by_subgroup(validation) if validation else [], 1):
        if any(column.key in column.of(period) for _, period in contents.periods):
            arguments, text = (validation, *column[1:]), f"{column.heading} in each period"
            panels.append(Drawing(f"periods-{position}", "periods", arguments, text))
    if panels:
        yield Gallery("How does it change from period to period?", "With 95% intervals.", panels)


def subgroup_galleries(contents: Contents) -> Iterator[Gallery]:
    validation, panels = contents.validation, []
    for position, group in enumerate(validation.subgroups if validation else [], 1):
        if (group.horizons[-1] if group.horizons else group).net_benefit:
            name, column = f"subgroup-benefit-{position}", contents.words.name(group.column)
            text = f"Net benefit curve for {group_text(column, group.group)}"
            labelled = {"subgroup": group.model_copy(update={"column": column})}
            panels.append(Drawing(name, "net_benefit", (validation,), text, keywords=labelled))
    if panels:
        caption = "A model can help one group and do nothing for another." + _cut(panels)
        yield Gallery("Would it help in each group?", caption, panels[:MOST_PANELS])


def _by_horizon(validation: Validation, plot: str, description: str) -> list[Drawing]:
    name, panels = plot.replace("_", "-"), []
    if getattr(validation, plot):
        return [Drawing(name, plot, (validation,), description)]
    for position, part in enumerate(validation.horizons, 1):
        if getattr(part, plot):
            text = f"{description} at {duration(validation.outcome, part.horizon)}"
            panels.append(Drawing(f"{name}-{position}", plot, (validation, part.horizon), text))
    return panels


def behaviour_galleries(contents: Contents) -> Iterator[Gallery]:
    model, seen = contents.model, contents.interpretation
    if model.terms and model.document.is_measured:
        yield Gallery(
            "Which terms matter most?",
            "A term\u2019s importance is how far it moves the predictions of all patients.",
            [Drawing("importance", "importance", (model,), "Importance of each term", wide=True)],
        )
    if (other := contents.competing) and other.terms:
        description = "Importance of each term for the competing events"
        yield Gallery(
            "Which terms matter most for the competing events?",
            "These lower the risk of the event where they raise the competing events\u2019 hazard.",
            [Drawing("competing-importance", "importance", (other.model,), description, wide=True)],
        )
    if seen and seen.ranges:
        yield Gallery(
            "How sure is one patient\u2019s prediction?",
            f"Each line is the median range of a group of like patients. {model.scorer.range_note}",
            [Drawing("instability", "instability", (model, seen), "The range across refits")],
        )
    if seen and seen.ale:
        yield _local_effects(contents, seen)
    if model.scorer.rules and model.document.is_measured:
        description = "Each rule's effect against the share of patients who meet it"
        yield Gallery(
            "How common and how strong is each rule?",
            "Rules to the right apply to more patients. Rules far from the line have more effect.",
            [Drawing("support-effect", "support_effect", (model,), description, wide=True)],
        )
    if seen and seen.subgroups:
        yield from _rule_galleries(contents, seen)
    if seen and seen.cross_validation:
        yield Gallery(
            "How was the number of terms chosen?",
            "A penalty removes weak terms. Lower deviance is better. This curve chooses the "
            "penalty, and is no measure of the finished model.",
            [Drawing("penalty", "cross_validation", (seen,), "Deviance against the penalty")],
        )


def _cut(panels: Sized) -> str:
    return f" These are the first {MOST_PANELS} of {len(panels)}." * (len(panels) > MOST_PANELS)


def _local_effects(contents: Contents, seen: Interpretation) -> Gallery:
    names = [r["name"] for r in contents.model.importance()["features"] if r["name"] in seen.ale]
    names = names or list(seen.ale)
    moved = contents.words.multiplied if contents.competing else "prediction"
    panels = []
    for position, name in enumerate(names[:MOST_PANELS], 1):
        description = f"Accumulated local effects of {contents.words.name(name)}"
        panels.append(Drawing(f"ale-{position}", "ale", (contents.model, seen, name), description))
    return Gallery(
        f"How does each measurement move the {moved}?",
        "Accumulated local effects: all terms together, on one scale. Curves run from the 1st to "
        "the 99th percentile, and the small marks show where the patients lie." + _cut(names),
        panels,
    )


def _rule_galleries(contents: Contents, seen: Interpretation) -> Iterator[Gallery]:
    model, rules = contents.model, contents.model.scorer.rules
    pooled = [pattern.pooled for pattern in seen.patterns]
    caption = "Each thin column is a patient."
    if all(pooled):
        caption = (
            "Too few patients share any one combination of rules, so all are pooled. Each row "
            "gives the share who meet the rule."
        )
    elif any(pooled):
        caption += (
            f" Combinations that fewer than {SMALLEST_GROUP} patients share are pooled on the "
            "right, with the share of the pool that meets each rule."
        )
    yield Gallery(
        "Who meets which rules?",
        caption,
        [Drawing("activation", "activation", (model, seen), "Patients by rules met", wide=True)],
    )
    if len(rules) > 1:
        yield Gallery(
            "Do rules repeat each other?",
            "Of the patients who meet either of two rules, the share who meet both. Rules near 1 "
            "describe the same patients: read their effects together.",
            [Drawing("overlap", "overlap", (model, seen), "Overlap of the rules", wide=True)],
        )
    caption = "With 95% intervals. This describes the patients: it does not show a cause."
    description = "Outcomes of those who meet each rule and of those who do not"
    panels = [Drawing("subgroups", "subgroups", (model, seen), description, wide=True)]
    if contents.words.is_over_time:
        method = "Aalen-Johansen" if contents.competing else "Kaplan-Meier"
        caption = (
            f"{method} estimates at round times, while at least {SMALLEST_GROUP} patients are "
            f"at risk. {caption}{_cut(rules)}"
        )
        panels = []
        for position, rule in enumerate(rules[:MOST_PANELS], 1):
            text = f"{method} curves by whether {contents.words.sentence(rule)}"
            arguments = model, seen, rule.id
            panels.append(Drawing(f"subgroups-{position}", "subgroups", arguments, text))
    yield Gallery("What happened to those who meet a rule?", caption, panels)
