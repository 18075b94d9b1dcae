"""A table's column as the value that the model uses: read, filled, or NULL."""

import math
from collections.abc import Iterable

import sqlalchemy as sa

from brp_gable.export.sql.dialects import Dialect, Expression
from brp_gable.scoring.inputs import Input
from brp_gable.scoring.values import HAIR, MISSING_TEXTS, NEAR_ZERO, LevelReader, NumberReader
from brp_gable_schemas.base import Level
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text

Branch = tuple[Expression, Expression]


def holds_text(feature: Feature) -> bool:
    """Whether the feature is compared as text, not as a number."""
    return isinstance(feature, CategoricalFeature) and any(
        isinstance(level, str) for level in feature.levels
    )


def constant(dialect: Dialect, feature: Feature, value: Level) -> Expression:
    """A cutoff, a level or the fill, in the form that `branches` gives the feature."""
    if isinstance(value, str):
        return dialect.text(value)
    if isinstance(feature, CategoricalFeature) and holds_text(feature):
        return dialect.text(_text_of(feature, value))
    return dialect.number(value)


def _text_of(feature: CategoricalFeature, number: float) -> str:
    text = value_text(number)
    while text in feature.levels:  # The text "1" and the number 1 may both be levels.
        text = f"={text}"
    return text


def branches(
    dialect: Dialect, wanted: Input, column: Expression, assumed: Expression | None
) -> list[Branch]:
    """The branches of a CASE that reads the column as `Model` reads a cell.

    `assumed` is what a missing value becomes, if it is allowed.
    """
    feature, reader = wanted.feature, wanted.reader
    folded = sa.func.lower(dialect.trim(dialect.as_text(column)))
    if isinstance(reader, NumberReader):
        found = [
            _written_branch(dialect, reader, folded, assumed),
            *_number_branches(dialect, reader, column),
        ]
        missing: Iterable[Level] = reader.missing
    else:
        found = _level_branches(dialect, reader, column, folded)
        missing = [key for key, position in reader.loose.items() if math.isnan(position)]
    if assumed is None:
        return found

    blank = sa.or_(column.is_(None), folded.in_(_texts(dialect, _spellings(missing))))
    if holds_text(feature):
        return [*found, (blank, assumed)]
    # The blanks come first, since casting "NA" to a number is an error.
    found.insert(0, (blank, assumed))
    if codes := _numbers(dialect, missing):
        found.append((dialect.as_code(column).in_(codes), assumed))
    return found


def _number_branches(dialect: Dialect, reader: NumberReader, column: Expression) -> list[Branch]:
    number, usable = dialect.as_number(column), dialect.is_number(column)
    if codes := _numbers(dialect, reader.missing):
        usable = sa.and_(usable, number.not_in(codes))
    return [(usable, number)]


def _written_branch(
    dialect: Dialect, reader: NumberReader, folded: Expression, assumed: Expression | None
) -> Branch:
    """A number with a bound's sign before it, or a plus or the feature's unit after it."""
    bare = folded
    for unit in reader.units:
        bare = sa.func.replace(bare, dialect.text(unit), dialect.text(""))
    bare = digits = dialect.trim(bare) if reader.units else bare
    for sign in "<>=+":
        digits = sa.func.replace(digits, dialect.text(sign), dialect.text(""))

    def like(text: Expression, *patterns: str) -> Expression:
        return sa.or_(*(text.like(dialect.text(pattern)) for pattern in patterns))

    number, bound = dialect.as_number(digits), like(bare, "<%", ">%", "%+")
    side = sa.case((like(bare, "_=%", "%+"), 0), (like(bare, "<%"), -1), else_=1)
    hair = (sa.func.abs(number) + dialect.number(NEAR_ZERO)) * dialect.number(HAIR)
    readable, value = dialect.is_number(digits), number + side * hair
    if not reader.units:
        return bound, sa.case((readable, value))
    found: list[Branch] = [(sa.and_(bound, readable), value)]
    if codes := _numbers(dialect, reader.missing):
        found.append((number.in_(codes), sa.null() if assumed is None else assumed))
    has_unit = sa.and_(bare != folded, folded.not_in(_texts(dialect, _spellings(reader.missing))))
    return sa.or_(bound, has_unit), sa.case(*found, (readable, number))


def _level_branches(
    dialect: Dialect, reader: LevelReader, column: Expression, folded: Expression
) -> list[Branch]:
    feature = reader.feature
    found: list[Branch] = []
    for position, level in enumerate(feature.levels):
        keys = [key for key, meant in reader.loose.items() if meant == position]
        result = constant(dialect, feature, level)
        if not holds_text(feature):
            found.append((dialect.as_code(column) == result, result))
            continue
        spellings = _spellings(keys)
        text = level if isinstance(level, str) else value_text(level)
        # Databases agree on the lower case of ASCII alone, and two levels may differ in case.
        if not (text.isascii() and text.strip(" ").lower() in spellings):
            found.insert(0, (dialect.as_text(column) == dialect.text(text), result))
        if spellings:
            found.append((folded.in_(_texts(dialect, spellings)), result))
    return found


def _spellings(keys: Iterable[Level]) -> list[str]:
    """The lower-case texts that a database may show for the reader's keys."""
    texts = set()
    for key in keys:
        if isinstance(key, str):
            texts.add(key)
        elif math.isfinite(key):
            texts |= {value_text(key), repr(float(key))}
            texts |= {word for word, number in (("true", 1), ("false", 0)) if key == number}
    return sorted(texts, key=lambda text: (text not in MISSING_TEXTS, text))


def _texts(dialect: Dialect, texts: Iterable[str]) -> list[Expression]:
    return [dialect.text(text) for text in texts]


def _numbers(dialect: Dialect, keys: Iterable[Level]) -> list[Expression]:
    numbers = [key for key in keys if not isinstance(key, str) and math.isfinite(key)]
    return [dialect.number(number) for number in sorted(numbers)]
