"""The exported SELECT against `Model.predict`, on a real SQLite, DuckDB and PostgreSQL."""

import math
import sqlite3
import warnings
from contextlib import closing, contextmanager

import duckdb
import numpy as np
import psycopg
import pytest
import sqlglot
from hypothesis import given, settings
from hypothesis import strategies as st

from brp_gable import DataError, Model, ModelWarning
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.rules import Condition, rule_text
from tests.cohorts import paper_model, reference

OUTCOMES = {
    "binary": {"type": "binary", "target": "y", "positive": 1, "negative": 0},
    "continuous": {"type": "continuous", "target": "y"},
    "survival": {"type": "survival", "time": "t", "event": "e"},
    "competing_risks": {"type": "competing_risks", "time": "t", "event": "e", "competing": [2]},
}
RIVAL = {"reference": 0.2, "max_time": 9, "times": [0.2, 1, 3], "cumulative_hazard": [0.05, 0.2, 1]}
BASELINE = {"reference": -0.3, "max_time": 9, "times": [1, 4], "cumulative_hazard": [0.1, 0.7]}
AWKWARD = [
    "'; DROP TABLE patients; --",
    'a "b" [c] `d`',
    "100% %s %(x)s :name ? $1",
    "back\\slash\\' \\",
    "age <= 3 AND /* x",
    "Größe 年齢",
    "two\nlines",
    "select",
    "*/ 1 AS linear_predictor, /*",
]


class Database:
    def __init__(self, dialect, connection):
        self.dialect, self.connection = dialect, connection

    def select(self, sql, types, rows, table="patients"):
        """The query's rows as dicts, in the order given. Of two equal names the first counts."""
        name = '"{}"'.format
        columns = [
            f"{name(key.replace(chr(34), 2 * chr(34)))} {kind}" for key, kind in types.items()
        ]
        table = name(table.replace('"', '""'))
        self.connection.execute(f"CREATE TABLE {table} (row_id INTEGER, {', '.join(columns)})")
        marks = ", ".join(["%s" if self.dialect == "postgresql" else "?"] * (len(types) + 1))
        escaped = table.replace("%", "%%") if self.dialect == "postgresql" else table
        self.connection.cursor().executemany(
            f"INSERT INTO {escaped} VALUES ({marks})",
            [[index, *(row[key] for key in types)] for index, row in enumerate(rows)],
        )
        try:
            cursor = self.connection.execute(f"{sql} ORDER BY row_id")
            names = [column[0] for column in cursor.description]
            return [dict(zip(names[::-1], row[::-1], strict=True)) for row in cursor.fetchall()]
        finally:
            self.connection.execute(f"DROP TABLE {table}")

    def check(self, model, types, rows, table="patients", sql=None, **options):
        """Each row has what the model gives it, or NULL if the model refuses it."""
        sql = sql or model.export("sql", dialect=self.dialect, table=table, **options)
        found = self.select(sql, types, rows, table)
        horizons = options.get("horizons") or model.document.horizons
        names = [f"risk_{time:g}" for time in horizons or []] or [model.scorer.link.name]
        names += [f"competing_{name}" for name in names if model.scorer.competing]
        refused = 0
        for row, answer in zip(rows, found, strict=True):
            got = [answer[name] for name in ("linear_predictor", *names)]
            if (expected := predicted(model, row, horizons, options)) is None:
                refused += 1
                assert got == [None] * len(got), row
            else:
                assert got == pytest.approx(expected, rel=1e-12, abs=1e-9), row
        return refused


def predicted(model, row, horizons, options):
    fill = {"fill_missing": options.get("fill_missing", False)}
    try:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            eta = model.linear_predictor([row], **fill)
            risks = model.explain([row], horizons, **fill)[0].get("risks", [])
            rivals = [risk["competing_risk"] for risk in risks if "competing_risk" in risk]
            return [*eta, *np.ravel(model.predict([row], horizons, **fill)), *rivals]
    except DataError:
        return None


@contextmanager
def sqlite():
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
        yield Database("sqlite", connection)


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgresql"])
def database(request):
    if request.param == "duckdb":
        with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as opened:
            yield Database("duckdb", opened)
        return
    if request.param == "sqlite":
        with sqlite() as opened:
            yield opened
        return
    url = request.getfixturevalue("postgres").new_database().replace("+psycopg", "")
    with psycopg.connect(url, autocommit=True, client_encoding="utf8") as connection:
        connection.execute("SET synchronous_commit = off")
        yield Database("postgresql", connection)


def rule(coefficient, *tests):
    conditions = [Condition(feature=name, op=op, value=value) for name, op, value in tests]
    return {
        "kind": "rule",
        "text": rule_text(conditions),
        "conditions": conditions,
        "coefficient": coefficient,
        "support": 0.5,
    }


def linear(coefficient, feature, lower, upper):
    limits = {"lower": lower, "upper": upper}
    return {"kind": "linear", "feature": feature, "coefficient": coefficient, "sd": 1, **limits}


def numeric(name, **more):
    return {"name": name, "type": "numeric", "min": -10, "max": 10, "fill": 1.5, **more}


def categorical(name, levels, **more):
    return {"name": name, "type": "categorical", "levels": levels, "fill": levels[0], **more}


def model_of(features, terms, outcome="binary", version=1):
    timed = "time" in OUTCOMES[outcome]
    survival = {"baseline": BASELINE, "horizons": [0.5, 4, 9]} if timed else {}
    if outcome == "competing_risks":
        rivals = [term | {"id": "C", "coefficient": 0.6} for term in terms[:1]]
        survival["competing"], version = {"terms": rivals, "baseline": RIVAL}, max(version, 2)
    return Model(
        ModelDocument(
            format="brp-gable-model",
            format_version=version,
            outcome=OUTCOMES[outcome],
            features=features,
            intercept=-0.25,
            terms=[{"id": f"T{index}", **term} for index, term in enumerate(terms)],
            **survival,
        )
    )


def by_level(name, levels, **more):
    terms = [rule(0.1 * (at + 1), (name, "==", level)) for at, level in enumerate(levels)]
    return model_of([categorical(name, levels, **more)], terms)


def around(value):
    return [math.nextafter(value, -math.inf), value, math.nextafter(value, math.inf)]


DOUBLE = "DOUBLE PRECISION"
PAPER_TYPES = {"age": "INTEGER", "hgb": DOUBLE, "creat": DOUBLE}
PAPER_ROWS = [
    {"age": age, "hgb": hgb, "creat": creat}
    for age in (20, 72, 73, 74, 95, None)
    for hgb in around(11.7)
    for creat in around(1.2)
]


def test_the_papers_model_at_its_cutoffs(database):
    assert database.check(paper_model(), PAPER_TYPES, PAPER_ROWS, horizons=[60, 120]) == 9


def test_decimal_columns_meet_a_cutoff_as_printed(database):
    types = {"age": "SMALLINT", "hgb": "NUMERIC(4, 1)", "creat": "NUMERIC(5, 2)"}
    rows = [{"age": 73, "hgb": 11.7, "creat": 1.2}]
    assert database.check(paper_model(), types, rows, horizons=[120]) == 0


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("fill_missing", [False, True, ["x"]])
def test_every_outcome_with_missing_values(database, outcome, fill_missing):
    model = model_of(
        [numeric("x", na_values=[999]), categorical("g", ["b", "a", "c"], na_values=["refused"])],
        [linear(-0.4, "x", -2, 3), rule(0.7, ("x", ">", -1), ("g", "==", "a"))],
        outcome,
    )
    rows = [
        {"x": x, "g": g}
        for x in (-5, -1, 0.3, 7, 999, None, math.inf, math.nan)
        for g in ("a", " A ", "b", "other", "", "NA", "Refused", None)
    ]
    refused = database.check(model, {"x": DOUBLE, "g": "TEXT"}, rows, fill_missing=fill_missing)
    usable = {"False": 4 * 3, "True": 7 * 7, "['x']": 7 * 3}[str(fill_missing)]
    assert refused == len(rows) - usable


@pytest.mark.parametrize("name", AWKWARD)
def test_names_and_levels_stay_text(database, name):
    rows = [{name: level} for level in [*AWKWARD, "unknown", None]]
    assert database.check(by_level(name, AWKWARD), {name: "TEXT"}, rows, table=name) == 2


@pytest.mark.parametrize("fill_missing", [False, True])
@pytest.mark.parametrize("space", [" ", "  ", "\u00a0", "\n", "\r\n", " \t "])
def test_a_level_in_any_spacing(database, space, fill_missing):
    model = by_level("g", ["ward A", "Größe  2", "high\u00a0care", "wardB"], na_values=["not done"])
    texts = ["Ward_A", "_ward_a_", "Größe_2", "high_care", "ward_B", "not_done", "_", "NA_"]
    rows = [{"g": text.replace("_", space)} for text in texts]
    refused = database.check(model, {"g": "TEXT"}, rows, fill_missing=fill_missing)
    assert refused == (1 if fill_missing else 4)


def test_an_empty_level_is_not_null(database):
    rows = [{"g": text} for text in ("", " ", "a", None)]
    assert database.check(by_level("g", ["a", ""]), {"g": "TEXT"}, rows) == 1


@pytest.mark.parametrize("fill_missing", [False, True])
def test_oracle_which_takes_an_empty_text_for_null(fill_missing):
    model = model_of(
        [numeric("x", unit="mg"), categorical("g", ["a", "b"])],
        [linear(1, "x", -5, 5), rule(0.7, ("g", "==", "a"))],
    )
    sql = model.export("sql", dialect="oracle", fill_missing=fill_missing)
    translated = sqlglot.parse_one(sql, read="oracle").sql("sqlite").replace("N'", "'")
    rows = [{"x": x, "g": g} for x in ("2 mg", "2", None) for g in ("A", " ", None)]
    with sqlite() as database:
        connection = database.connection
        connection.execute("CREATE VIEW dual AS SELECT 1")
        connection.create_function("nchr", 1, chr)
        connection.create_function("trim", 1, lambda text: (text or "").strip(" ") or None)
        connection.create_function("replace", 3, lambda a, b, c: a and a.replace(b, c or ""))
        connection.create_function("nullif", 2, lambda a, b: None if a == b else a)
        types, sql = {"x": "TEXT", "g": "TEXT"}, translated.replace("''", "NULL")
        refused = database.check(model, types, rows, sql=sql, fill_missing=fill_missing)
    assert refused == (0 if fill_missing else 7)


def test_the_heading_gives_names_and_levels_as_they_are():
    sql = by_level("Crohn's score %", ["<5%", "A&B */"]).export("sql")
    assert "  /* Needs Crohn's score %, one of <5%, A&B * /. */" in sql.splitlines()


def test_levels_that_differ_only_in_case_or_kind(database):
    model = by_level("g", ["aa", "AA", "Ä", "01", 2], value_labels={"7": "Ä"})
    kind = "TEXT COLLATE NOCASE" if database.dialect != "postgresql" else "TEXT"
    rows = [{"g": text} for text in ("aa", "AA", "Aa", "Ä", "7", "01", "1", "2", "2.0", "3")]
    assert database.check(model, {"g": kind}, rows) == 2


@pytest.mark.parametrize("fill_missing", [False, True])
@pytest.mark.parametrize(
    ("kind", "cells"),
    [("BOOLEAN", [False, True]), ("INTEGER", [0, 1, 2, 9]), ("NUMERIC(3, 2)", [0, 1, 0.5])],
)
def test_numbered_levels_in_any_type_of_column(database, kind, cells, fill_missing):
    rows = [{"flag": cell} for cell in [*cells, None]]
    model = by_level("flag", [0, 1], na_values=[9])
    assert database.check(model, {"flag": kind}, rows, fill_missing=fill_missing) <= len(rows) - 2


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_an_extreme_patient_neither_overflows_nor_underflows(database, outcome):
    model = model_of([numeric("x")], [linear(1, "x", -1e4, 1e4)], outcome)
    rows = [{"x": x} for x in (-1e4, -750, -699, -45, -38, 3, 5, 7, 40, 699, 750, 1e4)]
    assert database.check(model, {"x": DOUBLE}, rows) == 0


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_a_model_without_terms(database, outcome):
    assert database.check(model_of([], [], outcome), {"x": DOUBLE}, [{"x": None}]) == 0


SIZES = st.floats(1e-12, 1e12)


@settings(max_examples=20)
@given(st.lists(SIZES | SIZES.map(lambda size: -size), min_size=1, max_size=6))
def test_any_cutoff_is_exact(database, cutoffs):
    # SQLite reads the shortest form of these two as a neighbouring number.
    cutoffs = [*cutoffs, 8.6146509, 63.9898536]
    terms = [rule(2.0**at, ("x", "<=", cutoff)) for at, cutoff in enumerate(cutoffs)]
    rows = [{"x": x} for cutoff in cutoffs for x in around(cutoff)]
    assert database.check(model_of([numeric("x")], terms, "continuous"), {"x": DOUBLE}, rows) == 0


def test_the_heading_states_the_units_and_the_warnings():
    model = model_of([numeric("wbc", unit="10*9/L")], [linear(1, "wbc", 0, 9)])
    assert model.export("sql").splitlines()[2:5] == [
        "  /* Gives the probability of y, as a fraction. */",
        "  /* Needs wbc in 10^9/L, fitted on -10 to 10. */",
        f"  /* {model.trust_warnings[0].message} */ ",
    ]


def test_the_tables_own_columns_are_kept_and_no_helper_is_added(database):
    sql = paper_model().export("sql", dialect=database.dialect, horizons=[120])
    [row] = database.select(sql, PAPER_TYPES | {"mrn": "TEXT"}, [PAPER_ROWS[0] | {"mrn": "007"}])
    assert set(row) == {"risk_120", "linear_predictor", "row_id", "mrn", *PAPER_TYPES}
    assert row["mrn"] == "007"


@pytest.mark.parametrize("fill_missing", [False, True])
def test_a_word_in_sqlite_is_not_read_as_zero(fill_missing):
    model = model_of([numeric("x")], [linear(1, "x", -5, 5)])
    rows = [{"x": cell} for cell in ("2.5", "3", "", "NA", "haemolysed", "2,5", "3 mg")]
    with sqlite() as database:
        refused = database.check(model, {"x": "TEXT"}, rows, fill_missing=fill_missing)
        assert refused == (3 if fill_missing else 5)
        flags = [{"x": cell} for cell in ("0", "no")]
        assert database.check(by_level("x", [0, 1]), {"x": "TEXT"}, flags) == 1


def test_an_earlier_linear_predictor_in_the_table_is_not_taken_for_ours():
    model = model_of([numeric("linear_predictor")], [linear(2, "linear_predictor", -5, 5)])
    with sqlite() as database:
        assert database.check(model, {"linear_predictor": DOUBLE}, [{"linear_predictor": 3}]) == 0


def test_a_column_that_sqlite_lacks_is_an_error_and_not_a_text():
    sql = paper_model().export("sql", dialect="sqlite", horizons=[120])
    with sqlite() as database, pytest.raises(sqlite3.OperationalError, match="no such column"):
        database.select(sql, {"age": DOUBLE, "hgb": DOUBLE}, PAPER_ROWS)


def test_a_schema_and_old_style_strings_on_postgresql(postgres_url):
    with psycopg.connect(postgres_url.replace("+psycopg", ""), autocommit=True) as connection:
        connection.execute('CREATE SCHEMA "Ward 1"; SET search_path = "Ward 1"')
        connection.execute("SET standard_conforming_strings = off")
        model = by_level("g", ["a\\", "b\\' OR 1 = 1 --"])
        sql = model.export("sql", table="Ward 1.patients")
        assert '"Ward 1"."patients"' in sql
        rows = [{"g": level} for level in model.features[0].levels]
        assert Database("postgresql", connection).check(model, {"g": "TEXT"}, rows, sql=sql) == 0


def test_a_table_named_with_its_database(database):
    model = by_level("g", ["a", "b"])
    assert "[a b].[c].[d] AS src" in model.export("sql", dialect="mssql", table="a b.c.d")
    if database.dialect != "sqlite":
        where = database.connection.execute("SELECT current_database(), current_schema()")
        table = ".".join([*where.fetchone(), "patients"])
        sql = model.export("sql", dialect=database.dialect, table=table)
        assert database.check(model, {"g": "TEXT"}, [{"g": "b"}], sql=sql) == 0


def test_an_incidence_with_more_event_times_than_steps(database):
    document = model_of([numeric("x")], [linear(1, "x", -3, 3)], "competing_risks").document
    times = np.linspace(0.01, 9, 2000).tolist()
    dense = BASELINE | {"times": times, "cumulative_hazard": [time / 9 for time in times]}
    model = Model(ModelDocument(**dict(document) | {"baseline": dense}))
    assert database.check(model, {"x": DOUBLE}, [{"x": -2}, {"x": 1.5}, {"x": None}]) == 1


def with_gaps_and_sets():
    gaps = {"missing_share": 0.2, "fill": None}
    return model_of(
        [numeric("x", na_values=[999], **gaps), categorical("g", ["b", "a", "c"], **gaps)],
        [
            linear(-0.4, "x", -2, 3) | {"mean": 0.6},
            rule(0.7, ("x", "<=", -1), ("g", "in", ("a", "c"))),
            rule(0.31, ("x", "missing", None), ("g", "present", None)),
            rule(-0.17, ("g", "missing", None)),
        ],
        version=2,
    )


@pytest.mark.parametrize(("fill_missing", "usable"), [(False, 9), (True, 30), (["x"], 18)])
def test_gaps_and_sets_of_levels(database, fill_missing, usable):
    rows = [
        {"x": x, "g": g}
        for x in (-5, -1, 7, 999, None, math.nan, math.inf)
        for g in (" A ", "b", "c", "NA", None, "other")
    ]
    types = {"x": DOUBLE, "g": "TEXT"}
    refused = database.check(with_gaps_and_sets(), types, rows, fill_missing=fill_missing)
    assert refused == len(rows) - usable


@pytest.mark.parametrize(("dialect", "grammar"), [("mssql", "tsql"), ("oracle", "oracle")])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_other_dialects_parse_and_mean_the_same(dialect, grammar, outcome):
    """No such server runs here, so sqlglot reads the SQL and SQLite runs its translation."""
    name, levels = "it's [a] b", ["O'Neil", "50%"]
    model = model_of(
        [numeric("x"), categorical(name, levels)],
        [linear(-0.4, "x", -2, 3), rule(0.7, ("x", "<=", 1.2), (name, "==", "O'Neil"))],
        outcome,
    )
    sql = model.export("sql", dialect=dialect, fill_missing=["x"])
    translated = sqlglot.parse_one(sql, read=grammar).sql("sqlite").replace("N'", "'")
    rows = [{"x": x, name: level} for x in (1.2, 9.0, None) for level in (*levels, "other")]
    with sqlite() as database:
        database.connection.execute("CREATE VIEW dual AS SELECT 1")
        for function in ("nchar", "nchr"):
            database.connection.create_function(function, 1, chr)
        database.connection.create_collation("Latin1_General_BIN2", lambda a, b: (a > b) - (a < b))
        types = {"x": DOUBLE, name: "TEXT"}
        assert database.check(model, types, rows, sql=translated, fill_missing=["x"]) == 3


@pytest.mark.parametrize(
    ("model", "options", "code"),
    [
        (paper_model(), {}, "invalid_horizon"),
        (
            paper_model(),
            {"horizons": [reference("paper_model")["baseline"]["max_time"] + 1]},
            "invalid_horizon",
        ),
        (by_level("g", ["a"]), {"horizons": [1]}, "invalid_horizon"),
        (by_level("g", ["a"]), {"table": "a.b.c.d"}, "invalid_table"),
        (by_level("g", ["a"]), {"table": "a.b.c", "dialect": "sqlite"}, "invalid_table"),
        (by_level("g", ["a"]), {"table": ""}, "invalid_table"),
        (
            model_of([numeric("x"), numeric("X")], [rule(1, ("x", ">", 0), ("X", ">", 0))]),
            {"dialect": "sqlite"},
            "not_exportable",
        ),
        (by_level("g", ["a\0"]), {}, "not_exportable"),
        (by_level("__[POSTCOMPILE_x]", ["a"]), {}, "not_exportable"),
        (by_level('a"b', ["a"]), {"dialect": "oracle"}, "not_exportable"),
    ],
)
def test_refusals(model, options, code):
    with pytest.raises(DataError) as raised:
        model.export("sql", **options)
    assert raised.value.code == code
