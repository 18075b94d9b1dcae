"""A model as one SELECT over a table of patients, under comments that say what it needs."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sqlalchemy as sa

from brp_gable.export._predictions import about, horizons_of, points, stated
from brp_gable.export._steps import MISSING, Steps
from brp_gable.export.sql.columns import constant, holds_text, read_column
from brp_gable.export.sql.dialects import DIALECTS, Choice, Dialect, Expression, Sum
from brp_gable.export.sql.formulas import as_given, rounds, written
from brp_gable.export.sql.history import ERROR_COLUMN, HistoryQuery
from brp_gable.export.sql.incidence import incidences
from brp_gable.export.sql.options import SqlOptions
from brp_gable.features.definitions import in_words
from brp_gable.outcomes import PerOutcome
from brp_gable.outcomes.link import LARGEST_EXPONENT, Link
from brp_gable.outcomes.stated import TableLink
from brp_gable.outcomes.survival import CoxLink
from brp_gable.scoring.conditions import OPERATORS
from brp_gable.scoring.formulas import value_key
from brp_gable.scoring.scorer import Scorer
from brp_gable.text.values import level_text
from brp_gable_schemas.document import CategoricalFeature, Feature, LinearTerm, ModelDocument, Term
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.terms import FormulaTerm

Named = dict[str, Expression]


def write_select(scorer: Scorer, options: SqlOptions) -> str:
    """The prediction, `linear_predictor` and the table's own columns, for each of its rows."""
    dialect = DIALECTS[options.dialect]()
    source = _source(dialect, scorer, options)
    models = {"linear_predictor": scorer.document, "competing_predictor": scorer.document.rival}
    etas, tables = [], [source]
    for name, model in models.items():
        if model:
            eta, more = _linear_predictor(dialect, scorer, model, source, options)
            etas.append(eta.label(name))
            tables += more
    # Ours come first: of two columns with one name, SQLite silently takes the first.
    scored = sa.select(*etas, sa.literal_column("src.*")).select_from(*tables).subquery("scored")
    link, write = scorer.link, PREDICTIONS[scorer.document.outcome.type]
    horizons = horizons_of(scorer, options.horizons)
    write = _stated if isinstance(link, TableLink) else write
    scores = [scored.c[eta.name] for eta in etas]
    predictions = write(dialect, link, scores if scorer.competing else scores[0], horizons)
    for name, expression in points(scorer, "eta").items():
        total = written(dialect, expression, {"eta": scores[0]})
        predictions[name] = (
            total if scorer.document.point_decimals else sa.cast(total, sa.Integer())
        )
    query = sa.select(
        *(expression.label(dialect.name(name)) for name, expression in predictions.items()),
        sa.literal_column("scored.*"),
    )
    query = query.select_from(scored).prefix_with(heading(scorer, options))
    return f"{dialect.write(query)}\n"


def _source(dialect: Dialect, scorer: Scorer, options: SqlOptions) -> sa.FromClause:
    """The table, or else the cohort with its summaries."""
    dialect.tell_apart(scorer.inputs)
    table, columns = dialect.table(options.table), [*map(dialect.name, scorer.inputs)]
    if _reads_history(scorer, options):
        query = HistoryQuery(scorer.definitions, options.over(scorer.document.history))
        usual = [n for n in scorer.definitions if (scorer.inputs[n].feature.empty_share or 0) < 0.5]
        joined = query.select([*query.summaries(), query.error(usual), "src.*"])
        table = sa.quoted_name(f"(\n{joined})", quote=False)
        columns.append(dialect.name(ERROR_COLUMN))
    return sa.table(table, *map(sa.column, columns)).alias("src")


def _reads_history(scorer: Scorer, options: SqlOptions) -> bool:
    return options.history_table is not None and bool(scorer.definitions)


def _linear_predictor(
    dialect: Dialect,
    scorer: Scorer,
    model: ModelDocument,
    source: sa.FromClause,
    options: SqlOptions,
) -> tuple[Expression, list[sa.FromClause]]:
    """With what it needs in FROM beside the table."""
    intercept = sa.cast(dialect.number(model.intercept), dialect.double)
    if not scorer.inputs:
        return intercept, []
    values, readable, needed, given = [], [], [], dict[str, str]()
    if _reads_history(scorer, options):
        readable.append(source.c[ERROR_COLUMN].is_(None))
    for name, wanted in scorer.inputs.items():
        feature, read = wanted.feature, partial(read_column, dialect, wanted, source.c[name])
        may_fill = wanted.may_fill(options.fill_missing) or wanted.may_be_empty
        is_in_formula = name in scorer.formulas.used_inputs
        if is_in_formula or (may_fill and wanted.models_missing):
            # A missing value and an unreadable one both become NULL, so tell them apart beforehand.
            anything = constant(dialect, feature, getattr(feature, "levels", [0])[0])
            readable.append(read(anything).is_not(None))
        if is_in_formula:
            given[name] = f"brp_gable_input_{len(given) + 1}"
            values.append(as_given(dialect, feature, read(sa.null())).label(given[name]))
        if name in scorer.formulas.optional:
            continue
        if may_fill and wanted.models_missing:
            assumed: Expression | None = sa.null()
        else:
            needed.append(name)
            fill = feature.fill if may_fill else None
            assumed = None if fill is None else constant(dialect, feature, fill)
        values.append(read(assumed).label(dialect.name(name)))
    # A subquery for each row lets the terms use the features' own names, and adds no column.
    row = sa.select(*values).correlate(source)
    patient = row.lateral() if dialect.needs_lateral else row.where(*readable).subquery("patient")
    steps = Steps(scorer, given, options.fill_missing)
    tables = rounds(dialect, steps, patient, "other" if model is not scorer.document else "step")
    columns: dict[str, Expression] = dict(tables[-1].c.items())
    known = [columns[name].is_not(None) for name in needed]
    checks = [written(dialect, check, columns) for check in steps.checks]
    for result in scorer.formulas.results:
        value = written(dialect, steps.values[result.key], columns)
        columns[result.key] = sa.func.nullif(value, dialect.real(MISSING))
    total: Expression = Sum([intercept, *(_term(dialect, scorer, t, columns) for t in model.terms)])
    if dialect.needs_lateral:
        return sa.case((sa.and_(sa.true(), *readable, *known, *checks), total)), tables
    total = sa.case((sa.and_(*checks), total)) if checks else total
    one_row = sa.select(total.label("total")).select_from(tables[-1]).where(*known)
    if named := [table for table in tables if isinstance(table, sa.CTE)]:
        one_row = one_row.add_cte(*named, nest_here=True)
    return one_row.scalar_subquery(), []


def _term(
    dialect: Dialect, scorer: Scorer, term: Term, columns: Mapping[str, Expression]
) -> Expression:
    coefficient = dialect.number(term.coefficient)
    if isinstance(term, FormulaTerm):
        return coefficient * columns[value_key(term)]
    if isinstance(term, LinearTerm):
        value = columns[term.feature]
        lower, upper = dialect.number(term.lower), dialect.number(term.upper)
        ends = [(value < lower, lower), (value > upper, upper)]
        if scorer.features[term.feature].models_missing:
            ends.append((value.is_(None), dialect.number(term.mean or 0)))
        return coefficient * sa.case(*ends, else_=value)
    tests = []
    for test in term.conditions:
        feature, value = scorer.features[test.feature].feature, columns[test.feature]
        if holds_text(feature):
            value = dialect.exactly(value)
        meaning = OPERATORS[test.op]
        cutoffs = [constant(dialect, feature, each) for each in test.values]
        tests.append(meaning.sql(value, cutoffs) if meaning.sql else meaning.test(value, *cutoffs))
    return sa.case((sa.and_(*tests), coefficient), else_=dialect.number(0))


def _probability(dialect: Dialect, link: Link, eta: Expression, _: list[float]) -> Named:
    one = dialect.number(1)
    probability = one.op("/", precedence=8)(one + sa.func.exp(-eta))
    return {link.name: _between(dialect, eta, -LARGEST_EXPONENT, LARGEST_EXPONENT, probability)}


def _risks(dialect: Dialect, link: CoxLink, eta: Expression, horizons: list[float]) -> Named:
    return {f"risk_{value_text(time)}": _risk(dialect, link, eta, time) for time in horizons}


def _stated(dialect: Dialect, link: Any, eta: Any, horizons: list[float]) -> Named:
    found = stated(link, "eta", horizons).items()
    return {name: written(dialect, expression, {"eta": eta}) for name, expression in found}


PREDICTIONS = PerOutcome[Callable[[Dialect, Any, Any, list[float]], Named]](
    "SQL",
    binary=_probability,
    continuous=lambda _, link, eta, __: {link.name: eta},
    survival=_risks,
    competing_risks=incidences,
)


def _risk(dialect: Dialect, link: CoxLink, eta: Expression, horizon: float) -> Expression:
    hazard, reference = link.baseline.at(horizon), link.baseline.reference
    if hazard == 0:
        return Choice([(eta.is_not(None), sa.cast(dialect.number(0), dialect.double))], 1)
    relative = sa.func.exp(eta - dialect.number(reference))
    risk = dialect.number(1) - sa.func.exp(dialect.number(-hazard) * relative)
    # Beyond these the risk rounds to 0 or 1: exp(-40) and exp(-exp(4)) are below 2**-53.
    centre = reference - math.log(hazard)
    return _between(dialect, eta, math.floor(centre - 40), math.ceil(centre + 4), risk)


def _between(
    dialect: Dialect, eta: Expression, low: float, high: float, formula: Expression
) -> Expression:
    """The formula, or its limit where the database would raise an overflow or an underflow."""
    lowest, highest = dialect.number(low), dialect.number(high)
    limits = [(eta < lowest, dialect.number(0)), (eta > highest, dialect.number(1))]
    return Choice([(eta.between(lowest, highest), formula), *limits], 1)


def heading(scorer: Scorer, options: SqlOptions) -> str:
    lines = [
        *map(_harmless, about(scorer, options.model_id)),
        *(
            _needed(each.feature, _reads_history(scorer, options))
            for each in scorer.inputs.values()
        ),
        *(_harmless(warning.message) for warning in scorer.trust_warnings),
    ]
    return "".join(f"\n  /* {line} */" for line in lines)


def _needed(feature: Feature, is_built: bool) -> str:
    """Names and levels stand in the query anyway, so only a comment's own marks are parted."""
    if isinstance(feature, CategoricalFeature):
        values = f", one of {', '.join(map(level_text, feature.levels))}"
    else:
        unit = f" in {_harmless(feature.unit)}" if feature.unit else ""
        values = unit
        if feature.limits:
            ends = " to ".join(map(value_text, feature.limits))
            values += f", {'meant for' if feature.range else 'fitted on'} {ends}"
    if feature.definition:
        values = f" ({_harmless(in_words(feature.definition))}){values}"
    verb = "Builds" if is_built and feature.definition else "Needs"
    line = " ".join(f"{verb} {feature.name}{values}.".split())
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", line)


def _harmless(text: str) -> str:
    """Without the signs that could end a comment, or that a driver or a client would act on."""
    spelled = text.replace("%", " percent").replace("*", "^").replace('"', "")
    return " ".join(re.sub(r"[^\w.,'/^()<=>+-]", " ", spelled).split())
