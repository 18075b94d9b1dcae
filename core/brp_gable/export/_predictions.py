"""What an export gives for each row, and says of itself."""

from collections.abc import Callable, Iterator

from brp_gable.errors import DataError
from brp_gable.export._steps import Expr, joined
from brp_gable.outcomes import PerOutcome
from brp_gable.outcomes.competing import WIDEST_EXPONENT, IncidenceLink
from brp_gable.outcomes.link import LARGEST_EXPONENT, Horizons, Link
from brp_gable.outcomes.stated import TableLink
from brp_gable.outcomes.survival import CoxLink
from brp_gable.scoring.scorer import Scorer
from brp_gable.text.model import ModelText
from brp_gable_schemas.rules import value_text


def horizons_of(scorer: Scorer, asked: Horizons) -> list[float]:
    horizons = scorer.link.horizons(asked)
    if scorer.link.has_horizons and not horizons:
        raise DataError("invalid_horizon", "The model has no default horizons: give some.")
    return horizons


def about(scorer: Scorer, model_id: str | None) -> Iterator[str]:
    yield f"brp-gable model {scorer.document.name or ''}"
    if model_id:
        yield f"Its id is {model_id}"
    if scorer.document.risk_table == []:
        yield "Gives the total of points."
        return
    text = ModelText(scorer.document)
    parts = [f"Gives the {text.wording.prediction.lower()} {text.outcome}"]
    if scorer.link.is_risk or text.outcome_unit:
        parts.append("as a fraction" if scorer.link.is_risk else f"in {text.outcome_unit}")
    if time := getattr(scorer.document.outcome, "time", None):
        parts.append(f"by each time in {text.time_unit or f'the unit of the column {time}'}")
    if getattr(scorer.document.outcome, "entry", None):
        parts.append("counted from time 0 and not from a later entry")
    if scorer.competing:
        parts.append("as a cumulative incidence, beside that of the competing events")
    yield f"{', '.join(parts)}."


def stated(link: TableLink, eta: Expr, horizons: list[float]) -> dict[str, Expr]:
    """A total that the table lacks gets nothing."""
    found: dict[str, Expr] = {}
    for at, name in enumerate(link.column_names(horizons)):
        branches: list[Expr] = []
        for low, high, risks in link.stretches:
            ends: list[Expr] = [(">", eta, max(low, -1e100)), ("<", eta, min(high, 1e100))]
            branches += (
                joined("and", ends),
                risks[link.times.index(horizons[at]) if horizons else 0],
            )
        found[name] = ("case", *branches)
    return found


def points(scorer: Scorer, eta: Expr) -> dict[str, Expr]:
    if not (worth := scorer.document.point_worth):
        return {}
    total = ("/", ("+", eta, -scorer.document.intercept), worth)
    if not (decimals := scorer.document.point_decimals):
        return {"points": ("floor", ("+", total, 0.5))}
    scale = 10**decimals
    return {"points": ("/", ("floor", ("+", ("*", total, scale), 0.5)), scale)}


def predictions(
    scorer: Scorer, etas: list[Expr], horizons: list[float], steps: dict[str, Expr]
) -> dict[str, Expr]:
    """By the name of each column. What several of them share is added to `steps`."""
    link, eta = scorer.link, etas[0]
    if isinstance(link, TableLink):
        return stated(link, eta, horizons) | points(scorer, eta)
    write = PREDICTIONS[scorer.document.outcome.type]
    return write(link, etas, horizons, steps) | points(scorer, eta)


def _probability(link: Link, etas: list[Expr], *_: object) -> dict[str, Expr]:
    odds_against = _relative(("*", -1, etas[0]), 0, LARGEST_EXPONENT)
    return {link.name: ("/", 1, ("+", 1, odds_against))}


def _risks(link: CoxLink, etas: list[Expr], horizons: list[float], _: object) -> dict[str, Expr]:
    relative = _relative(etas[0], link.baseline.reference, WIDEST_EXPONENT)
    hazards = {value_text(time): link.baseline.at(time) for time in horizons}
    return {f"risk_{at}": _any_event(("*", each, relative)) for at, each in hazards.items()}


def _relative(eta: Expr, reference: float, widest: float) -> Expr:
    return "exp", ("min", ("max", ("+", eta, -reference), -widest), widest)


def _any_event(hazard: Expr) -> Expr:
    return "abs", ("expm1", ("*", -1, hazard))


def _incidences(
    link: IncidenceLink, etas: list[Expr], horizons: list[float], steps: dict[str, Expr]
) -> dict[str, Expr]:
    """As `Steps.incidence` of the competing risks."""
    own, other, table = "brp_gable_own_hazard", "brp_gable_other_hazard", link.steps(horizons)
    for name, eta, reference in zip((own, other), etas, link.incidence.references, strict=True):
        steps[name] = _relative(eta, reference, WIDEST_EXPONENT)

    def both(hazards: list[float]) -> Expr:
        return "+", ("*", hazards[0], own), ("*", hazards[1], other)

    chances: list[Expr] = []
    for before, within in zip(table.before.T.tolist(), table.within.T.tolist(), strict=True):
        spared, share = ("exp", ("*", -1, both(before))), ("/", ("*", within[0], own), both(within))
        chances.append(name := f"brp_gable_chance_{len(chances)}")
        steps[name] = ("*", ("*", spared, share), _any_event(both(within))) if within[0] else 0
    risks: dict[str, Expr] = {}
    others: dict[str, Expr] = {}
    for at, time in enumerate(map(value_text, horizons)):
        either = _any_event(both(table.total[:, at].tolist()))
        total = joined("+", [*chances[: table.completed[at]], chances[at - len(horizons)]])
        risks[f"risk_{time}"] = risk = ("min", total, either)
        others[f"competing_risk_{time}"] = ("+", either, ("*", -1, risk))
    return risks | others


PREDICTIONS = PerOutcome[Callable[..., dict[str, Expr]]](
    "PMML",
    binary=_probability,
    continuous=lambda link, etas, *_: {link.name: etas[0]},
    survival=_risks,
    competing_risks=_incidences,
)
