"""Input past the default limits, sent to a server whose processes have little memory and time.

The caps are the kernel's, and the time is CPU time, so a busy machine does not fail a test.
"""

import gzip
import http.client
import io
import json
import resource
import zipfile

import polars as pl
import pytest

from brp_gable_service.settings import TableSettings
from tests.core.tables.files import parquet, xlsx
from tests.service.helpers import import_paper_model, post_fit, problem
from tests.service.processes import Processes

MOST_BYTES, MOST_SECONDS = 3 * 2**29, 90
LIMITS = TableSettings()
SHEET = "xl/worksheets/sheet1.xml"
DEEP = b"[" * 100_000 + b"]" * 100_000
PATIENT = {"age": 73, "hgb": 11.7, "creat": 1.2}
CONDITION = {"feature": "age", "op": ">", "value": 50}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    with Processes(folder) as started, pytest.MonkeyPatch.context() as patch:
        patch.setenv("POLARS_MAX_THREADS", "2")  # Each thread's stack counts as memory.
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        url = f"sqlite:///{folder}/service.db"
        server = started.serve(url, "--no-worker", max_reading_memory_bytes=2**28)
        # The processes that it starts from now on inherit these.
        server.popen.rlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
        server.popen.rlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
        server.model_id = import_paper_model(server.client)
        yield server
        assert server.client.get("/healthz").status_code == 200


def workbook(change=lambda content: content, declared_size=None, text="a"):
    """A small workbook with its sheet's XML changed."""
    output = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(xlsx(Data=[[text, "y"], [1, 0]]))) as source,
        zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in source.namelist():
            archive.writestr(
                name, change(source.read(name)) if name == SHEET else source.read(name)
            )
        if declared_size:
            archive.getinfo(SHEET).file_size = declared_size
    return output.getvalue()


def one_text_in_every_cell(sheet):
    rows = (b"<row>" + b'<c t="s"><v>0</v></c>' * 100 + b"</row>") * 2000
    return sheet.replace(b"</sheetData>", rows + b"</sheetData>")


TOO_LARGE = {
    "4 GiB in gzip": ("max_decompressed_bytes", lambda: gzip.compress(b"1,0\n" * 2**22) * 256),
    "3 GiB in xlsx": ("max_decompressed_bytes", lambda: workbook(declared_size=3 * 2**30)),
    "6 GB of one text": (
        "max_reading_memory_bytes",
        lambda: workbook(one_text_in_every_cell, text="x" * 32_000),
    ),
    "a far cell": ("max_columns", lambda: workbook(lambda x: x.replace(b'"B2"', b'"XFD999999"'))),
    "rows": ("max_rows", lambda: b"x,y\n" + b"1,0\n" * (LIMITS.max_rows + 1)),
    "blank rows": ("max_rows", lambda: b"x,y\n1,0\n" + b"\n" * 10**8),
    "rows in Parquet": ("max_rows", lambda: parquet(pl.select(y=pl.repeat(True, 10**7)))),
    "columns": ("max_columns", lambda: b"x," * 10**7 + b"y\n"),
    "keys": ("max_columns", lambda: json.dumps([{f"x{k}": 1} for k in range(10**4)])),
    "cells": (
        "max_cells",
        lambda: json.dumps([{"y": 0}] * 50_000 + [{f"x{k}": 1 for k in range(4500)}]),
    ),
    "depth": ("max_json_depth", lambda: b'{"rows": ' + DEEP + b"}"),
    "depth in gzip": ("max_json_depth", lambda: gzip.compress(DEEP)),
    "options": ("max_options_bytes", lambda: json.dumps({"rows": [], "features": [[]] * 10**6})),
}


def refused(response, setting):
    assert setting in problem(response, 422, "limit_exceeded")["detail"]


@pytest.mark.parametrize("what", TOO_LARGE)
def test_a_table_past_a_limit_is_refused_by_its_name(capped, what):
    setting, make = TOO_LARGE[what]
    refused(capped.client.post("/fit?target=y", content=make()), setting)


def test_a_workbook_that_understates_its_size_is_not_unpacked(capped):
    content = workbook(lambda sheet: sheet + b" " * 10**7, declared_size=2000)
    problem(capped.client.post("/fit?target=y", content=content), 422, "damaged_file")


def test_too_many_levels_are_refused(capped):
    content = "code,y\n" + "".join(f"c{k},{k % 2}\n" for k in range(50_000))
    refused(capped.client.post("/fit?target=y&features=code", content=content), "max_levels")


@pytest.mark.parametrize(
    "route", ["/fit", "/tables/inspect", "predict-file", "evaluate", "interpret"]
)
def test_every_route_that_takes_a_table_has_the_limits(capped, route):
    path = route if route.startswith("/") else f"/models/{capped.model_id}/{route}"
    refused(capped.client.post(path, content=b"x," * 6000 + b"y\n"), "max_columns")
    connection = http.client.HTTPConnection(capped.url.removeprefix("http://"), timeout=120)
    try:  # The answer comes before any of the body is sent.
        connection.request("POST", path, headers={"Content-Length": LIMITS.max_upload_bytes + 1})
        response = connection.getresponse()
        assert (response.status, b"max_upload_bytes" in response.read()) == (413, True)
    finally:
        connection.close()


def test_a_body_of_undeclared_length_is_refused_once_past_the_limit(make_client):
    client = make_client(max_upload_bytes=1000)
    response = client.post("/fit?target=y", content=iter([b"1,0\n" * 200] * 2))
    assert "max_upload_bytes" in problem(response, 413, "too_large")["detail"]


@pytest.mark.parametrize("route", ["/predict", "/models/import"])
def test_deep_json_is_refused_where_no_table_is_taken(capped, route):
    headers = {"content-type": "application/json"}
    refused(capped.client.post(route, content=DEEP, headers=headers), "max_json_depth")


def test_too_many_patients_or_horizons_are_refused(capped):
    body = {"model_id": capped.model_id, "patients": [PATIENT] * (LIMITS.max_patients + 1)}
    refused(capped.client.post("/predict", json=body), "max_patients")
    body = {"rows": [PATIENT], "horizons": list(range(LIMITS.max_horizons + 1))}
    refused(
        capped.client.post(f"/models/{capped.model_id}/predict-file", json=body), "max_horizons"
    )


@pytest.mark.parametrize(
    ("setting", "option"),
    [
        ("max_bootstraps", {"n_bootstraps": 10**9}),
        ("max_search_rules", {"max_rules": 10**6}),
        ("max_rule_degree", {"max_degree": 11}),
        ("max_rule_degree", {"candidate_rules": json.dumps([[CONDITION] * 11])}),
        ("max_candidate_rules", {"candidate_rules": json.dumps([[CONDITION]] * 5001)}),
        ("max_cutoffs", {"cutoff_spacing": 1e-320}),
        ("max_folds", {"cv": 51}),
        ("max_folds", {"validation_folds": 10**30}),
        ("max_options_bytes", {"features": "x," * 10**6}),
    ],
    ids=range(9),
)
def test_a_costly_fit_is_refused(capped, setting, option):
    refused(post_fit(capped.client, "pima", target="diabetes", **option), setting)
    assert capped.client.get("/models").json()["items"][0]["id"] == capped.model_id
