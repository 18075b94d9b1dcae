"""A model's formulas as SQL: for each row, a subquery for each round of steps."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from brp_gable.export._steps import MISSING, Expr, Steps, names_in
from brp_gable.export.sql.columns import constant, holds_text
from brp_gable.export.sql.dialects import Choice, Dialect, Expression
from brp_gable.features.formulas.evaluation import COMPARISONS
from brp_gable_schemas.document import CategoricalFeature, Feature

Columns = Mapping[str, Expression]


def as_given(dialect: Dialect, feature: Feature, value: Expression) -> Expression:
    """What `read_column` gave, as the steps take it."""
    missing = dialect.real(MISSING)
    if not isinstance(feature, CategoricalFeature):
        return sa.func.coalesce(value, missing)
    places = {
        constant(dialect, feature, x): dialect.real(at) for at, x in enumerate(feature.levels)
    }
    subject = dialect.exactly(value) if holds_text(feature) else value
    return sa.case(places, value=subject, else_=missing)


def rounds(dialect: Dialect, steps: Steps, first: Any, name: str) -> list[Any]:
    """`first`, and subqueries that each read the one before. The last has all that terms need."""
    depths = dict.fromkeys(first.c.keys(), 0)
    last_use = dict.fromkeys(depths, len(steps.steps) + 1)
    for expression, step in steps.steps.items():
        depths[step] = 1 + max(map(depths.__getitem__, names_in(expression)), default=0)
        last_use |= {n: max(last_use.get(n, 0), depths[step]) for n in names_in(expression)}
    wanted = {*names_in(("", *steps.values.values(), *steps.checks))}
    found = [first]
    for depth in range(1, max(depths.values()) + 1):
        before = dict(found[-1].c.items())
        kept = [each for n, each in before.items() if n in wanted or last_use.get(n, 0) > depth]
        own = ((n, each) for each, n in steps.steps.items() if depths[n] == depth)
        query = sa.select(*kept, *(written(dialect, each, before).label(n) for n, each in own))
        found.append(dialect.for_each_row(query, found[-1], f"brp_gable_{name}_{depth}"))
    return found


def written(dialect: Dialect, expression: Expr, columns: Columns) -> Expression:
    if isinstance(expression, str):
        return columns[expression]
    if not isinstance(expression, tuple):
        return dialect.real(expression)
    op, parts = expression[0], [written(dialect, each, columns) for each in expression[1:]]
    if op == "case":
        otherwise = parts.pop() if len(parts) % 2 else None
        return Choice([*zip(parts[::2], parts[1::2], strict=True)], 3, otherwise=otherwise)
    if op in COMPARISONS:
        compared: Expression = COMPARISONS[op](*parts)
        return compared
    if op in ("and", "or"):
        return (sa.and_ if op == "and" else sa.or_)(*parts)
    if op == "in":
        return parts[0].in_(parts[1:])
    if op in ("+", "*", "/"):
        return sa.literal_column(f"({f' {op} '.join(map(dialect.write, parts))})")
    function: Any = getattr(sa.func, {"log": dialect.logarithm, "**": "power"}.get(op) or op)
    return function(*parts)  # type: ignore[no-any-return]
