"""Tables saved as people save them, and what the reader makes of them."""

import csv
import gzip
import io
import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from brp_gable import DataError
from brp_gable.tables import inspect_table, predict_file, prepare_table, read_table
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import PredictFileOptions, TableLimits
from tests.cohorts import DATA

OUTCOMES = {
    "bodyfat": {"target": "DEXfat"},
    "diabetes": {"target": "progression"},
    "flchain": {"time": "futime", "event": "death"},
    "gbsg": {"time": "rfstime", "event": "status"},
    "lung": {"time": "time", "event": "status"},
    "mgus2": {"time": "futime", "event": "death"},
    "mgus2_complete": {"time": "futime", "event": "death"},
    "pima": {"target": "diabetes"},
    "rotterdam": {"time": "dtime", "event": "death"},
    "scenario3_binary": {"target": "y"},
    "scenario3_continuous": {"target": "y"},
    "scenario3_survival": {"time": "time", "event": "event"},
    "veteran": {"time": "time", "event": "status"},
    "wdbc": {"target": "malignant"},
}


def cohort(name):
    return pl.read_csv(DATA / f"{name}.csv", null_values="NA", infer_schema_length=None)


def read(content, limits=None, **options):
    chosen = FitOptions(**options)
    return prepare_table(_table(content, chosen, limits), chosen)


def inspect(content, limits=None, **options):
    chosen = FitOptions(**options)
    return inspect_table(_table(content, chosen, limits), chosen)


def predicted(model, content, **options):
    """The rows of the CSV, as dicts of texts."""
    result = predict_file(model, _source(content), PredictFileOptions(**options))
    return list(csv.DictReader(io.StringIO(result.csv.decode(), newline="")))


def _table(content, options, limits):
    return read_table(_source(content), options, TableLimits(**limits or {}))


def _source(content):
    return content.encode() if isinstance(content, str) else content


def refusal(code, content, limits=None, **options):
    """The message of the error that reading must raise."""
    with pytest.raises(DataError) as raised:
        read(content, limits, **options)
    assert raised.value.code == code, raised.value.message
    return raised.value.message


def cells(found, name):
    """A predictor's numbers or levels, with None for missing."""
    [predictor] = [one for one in found.dataset.predictors if one.name == name]
    return [
        None if np.isnan(value) else predictor.levels[int(value)] if predictor.levels else value
        for value in predictor.values.tolist()
    ]


def warned(found):
    return {(notice.code, notice.feature) for notice in found.warnings}


def meaning(found):
    """All that a fit depends on, apart from letter case."""
    outcome = found.dataset.outcome
    predictors = [
        (
            predictor.name.lower(),
            np.nan_to_num(predictor.values, nan=-1e300).tolist(),
            str(predictor.levels).lower(),
        )
        for predictor in found.dataset.predictors
    ]
    return predictors, outcome.y.tolist(), list(getattr(outcome, "time", ()))


def with_outcome(**columns):
    """A CSV of the columns, beside a binary outcome `y` and an ordinary predictor."""
    rows = len(next(iter(columns.values())))
    rng = np.random.default_rng(rows)
    extra = {"other": rng.normal(size=rows).round(2), "y": rng.permutation(rows) % 2}
    columns = extra | columns
    return delimited([list(columns), *zip(*columns.values(), strict=True)])


def grid(frame):
    return [frame.columns, *map(list, frame.rows())]


def written(value, decimal=".", group="", missing=""):
    if value is None:
        return missing
    if isinstance(value, str):
        return value
    text = format(value, ",") if group else str(value)
    return text.translate({ord("."): decimal, ord(","): group})


def delimited(rows, separator=",", end="\n", quote_all=False, encoding="utf-8", **spelling):
    output = io.StringIO()
    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(output, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows([written(value, **spelling) for value in row] for row in rows)
    return output.getvalue().encode(encoding)


def xlsx(**sheets):
    output = io.BytesIO()
    settings = {"in_memory": True, "strings_to_formulas": False, "default_date_format": "dd.mm.yy"}
    with xlsxwriter.Workbook(output, settings) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return output.getvalue()


def xls(rows):
    book, output = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for position, value in enumerate(row):
            if value is not None:
                sheet.write(number, position, value)
    book.save(output)
    return output.getvalue()


def parquet(frame):
    output = io.BytesIO()
    frame.write_parquet(output)
    return output.getvalue()


def statistical(kind, frame, **settings):
    """`kind` is sav, dta or xport."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        getattr(pyreadstat, f"write_{kind}")(frame, path, **settings)
        return path.read_bytes()


def zipped(**members):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return output.getvalue()


def _respelt(frame):
    """Other letter case and stray spaces, in the header and in every other level."""
    header, *rows = grid(frame)
    rows[::2] = [[f" {c.swapcase()} " if isinstance(c, str) else c for c in r] for r in rows[::2]]
    return [[f"\u00a0{name.upper()} " for name in header], *rows]


def _on_a_page(frame):
    """Below a title, beside and around empty cells, and above a footnote."""
    header, *rows = ([None, *row[:2], None, *row[2:], None] for row in grid(frame))
    blank = [None] * len(header)
    title = [["Cohort export, ward 3", *blank[1:]], ["Printed:", "2024-05-01", *blank[2:]], blank]
    return [*title, header, *rows[:7], blank, *rows[7:], blank, blank]


def _as_formulas(row):
    return [f'="{cell}"' if isinstance(cell, float) else cell for cell in row]


def _as_r_writes(frame):
    header, *rows = grid(frame)
    lines = [header, *([str(number), *row] for number, row in enumerate(rows, start=1))]
    texts = (" ".join(json.dumps(cell).replace("null", "NA") for cell in line) for line in lines)
    return "\n".join(texts).encode()


TEXT_WAYS = {
    "byte-order mark": lambda f: delimited(grid(f), end="\r\n", encoding="utf-8-sig"),
    "UTF-16 with tabs": lambda f: delimited(grid(f), "\t", "\r\n", encoding="utf-16"),
    "UTF-16 unmarked": lambda f: delimited(grid(f), encoding="utf-16-be"),
    "Windows code page": lambda f: delimited([["Größen"], *grid(f)], encoding="cp1252"),
    "decimal commas": lambda f: delimited(grid(f), ";", decimal=","),
    "quoted decimal commas": lambda f: delimited(grid(f), decimal=","),
    "thousands with spaces": lambda f: delimited(grid(f), ";", decimal=",", group="\u202f"),
    "thousands with apostrophes": lambda f: delimited(grid(f), ";", group="'"),
    "sep line": lambda f: b"sep=;\r\n" + delimited(grid(f), ";", decimal=","),
    "pipes, all quoted": lambda f: delimited(grid(f), "|", quote_all=True, missing="NULL"),
    "old Mac line ends": lambda f: delimited(grid(f), end="\r", missing="."),
    "doubled returns": lambda f: delimited(grid(f), end="\r\r\n", missing="#N/A"),
    "no last line end": lambda f: delimited(grid(f), missing="?").rstrip(),
    "spaces after commas": lambda f: delimited(grid(f), quote_all=True).replace(b",", b" , "),
    "separator ends rows": lambda f: delimited([f.columns, *([*r, None] for r in f.rows())]),
    "short title": lambda f: delimited([["Table 1, all patients"], [], *grid(f), []], ";"),
    "page": lambda f: delimited(_on_a_page(f)),
    "a database's console": lambda f: delimited(
        [f.columns, ["---"] * f.width, *f.rows(), [], ["(9 rows)"]]
    ),
    "as formulas": lambda f: delimited([f.columns, *map(_as_formulas, f.rows())]),
    "case and spaces": lambda f: delimited(_respelt(f)),
    "write.table": _as_r_writes,
    "gzip": lambda f: gzip.compress(delimited(grid(f)), 1),
    "zip": lambda f: zipped(table=delimited(grid(f))),
    "JSON": lambda f: f.write_json().encode(),
    "JSON rows": lambda f: json.dumps({"n": 1, "rows": f.to_dicts()}, indent=1).encode(),
    "JSON columns": lambda f: json.dumps(f.to_dict(as_series=False)).encode(),
    "JSON split": lambda f: json.dumps({"columns": f.columns, "data": f.rows()}).encode(),
    "JSON Lines": lambda f: f.write_ndjson().encode(),
    "Parquet": parquet,
    "Parquet, 32 bits": lambda f: parquet(
        f.cast({pl.Float64: pl.Float32, pl.String: pl.Categorical})
    ),
}
OFFICE_WAYS = {
    "xlsx": lambda f: xlsx(Notes=[["About"], ["this study"]], Data=_on_a_page(f)),
    "xlsx, all text": lambda f: xlsx(Data=[[written(c, ",") for c in row] for row in grid(f)]),
    "xls": lambda f: xls(_on_a_page(f)),
    "SPSS": lambda f: statistical("sav", f),
    "SPSS, compressed": lambda f: statistical("sav", f, compress=True),
    "Stata": lambda f: statistical("dta", f),
    "Stata 10": lambda f: statistical("dta", f, version=10),
    "SAS transport": lambda f: statistical("xport", f, file_format_version=8),
}
