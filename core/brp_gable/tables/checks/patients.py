"""Which rows are one patient's, and what follows where rows are not different patients."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import polars as pl

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.dataset import Dataset
from brp_gable.errors import DataError
from brp_gable.outcomes import Outcome
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks import identifiers
from brp_gable.tables.table import Column, quoted, words
from brp_gable_schemas.base import Notice

_FEWEST_PATIENTS = 10
_MOST_ROWS_EACH = 50  # Unless a patient's rows stand together.
_HEAD = 5_000
_PAIRS = 1_000
_MOST_COLUMNS = 40
_WHY = (
    "The method takes each row for another patient, so repeated ones make a model look better "
    "than it is."
)
_FIRST_COLUMNS = 6
_ENDPOINTS = {"paramcd", "param", "endpoint", "etype"}


@dataclass(frozen=True, eq=False)
class Patients:
    """`groups` numbers the patient of each row of the table. Each of `columns` tells it."""

    columns: list[Column]
    groups: Ints


def numbered_ids(ids: pl.Series) -> Ints:
    """Compared as texts, since floats would merge long identifiers."""
    keys = ids.str.strip_chars().str.to_lowercase().fill_null("")
    return keys.rank("dense").to_numpy().astype(np.intp) - 1


def find_patients(cells: Cells, outcome: Collection[str]) -> Patients | None:
    """`cells` has all the table's rows, since an identifier may stand on one that is left out."""
    table = cells.table
    _, first, own_row = np.unique(table.row_numbers, return_index=True, return_inverse=True)
    if table.layout and len(first) < len(table):  # Each stay has become several predictions.
        stays = find_patients(Cells(table.take(first), cells.options), outcome)
        names = [c.name for c in stays.columns] if stays else [table.layout.id_column or ""]
        told_by = [table.require(name, "`id_column`") for name in names]
        return Patients(told_by, stays.groups[own_row] if stays else own_row)
    columns = [column for column in table.columns if not column.definition]
    witnesses = [c for k, c in enumerate(columns) if k < _MOST_COLUMNS or c.name in outcome]
    found = []
    for column in _candidates([column for column in columns if column.name not in outcome]):
        if (groups := _groups(cells, column)) is None:
            continue
        named = identifiers.names_the_patient(column)
        traits = _traits(groups, [other for other in witnesses if other is not column])
        together = np.count_nonzero(np.diff(groups)) == groups.max()
        is_likely = together or identifiers.names_an_identifier(column) or _is_serial(column)
        needed = 1 if is_likely else 2
        if named or identifiers.names_a_record(column):
            # A few blanks among numbers that never repeat are lost numbers, not further rows.
            filled = cells.filled(column)
            runs_on = groups.max() + 1 == filled.sum()
            needed = int(runs_on and filled.mean() > 2 / 3)
        if traits >= needed:
            found.append(((named, traits, groups.max()), column, groups))
    if (layout := cells.table.layout) and (ids := cells.table.find(layout.id_column or "")):
        # The history's id is the patient's, unless another column tells whose stays it numbers.
        groups = numbered_ids(ids.texts())
        found = [one for one in found if one[0][0] and one[2].max() < groups.max()]
        if not found and groups.max() + 1 < len(groups):
            return Patients([ids], groups)
    if not found:
        return None
    _, best, groups = max(found, key=lambda one: one[0])
    alike = [c for _, c, other in found if c is not best and other.max() == groups.max()]
    return Patients([best, *alike], groups)


def _candidates(columns: Sequence[Column]) -> Iterator[Column]:
    unnamed = []
    for column in columns:
        if identifiers.names_a_place(column) and not identifiers.names_the_patient(column):
            continue
        if identifiers.names_the_patient(column) or identifiers.names_an_identifier(column):
            yield column
        else:
            unnamed.append(column)
    yield from islice(filter(_could_identify, unnamed), _MOST_COLUMNS)


def _could_identify(column: Column) -> bool:
    """Texts that are no dates, or whole numbers that are long or were counted off."""
    head = column.cells.head(_HEAD).drop_nulls()
    if not (head.dtype == pl.String or head.dtype.is_numeric()):
        return False
    head = head.unique(maintain_order=True)
    if len(head) <= _FEWEST_PATIENTS:
        return False
    values = head.cast(pl.Float64, strict=False).drop_nulls().drop_nans().to_numpy()
    if len(values) < len(head) / 2:
        texts = head.cast(pl.String)
        measured = texts.str.contains(r"^[<>]|^-?[0-9]+[.,][0-9]+$").to_numpy()
        return bool((identifiers.are_dates(texts) | measured).mean() < 0.5)
    whole = np.isfinite(values).all() and (values == np.rint(values)).all()
    return bool(whole) and (
        values.min() >= 1000 or identifiers.are_record_numbers(values, len(values))
    )


def _is_serial(column: Column) -> bool:
    """One prefix before every number, as in C-9802."""
    head = column.slice(0, _HEAD).texts().drop_nulls().str.replace("[0-9]+$", "#").unique()
    prefixes = head.filter(head != "")
    return len(prefixes) == 1 and prefixes[0] != "#" and prefixes[0].endswith("#")


def _groups(cells: Cells, column: Column) -> Ints | None:
    """Each row's patient if the column were the identifier, in the order of its values."""
    ids, rows = column.cells, len(cells)
    if ids.dtype.is_nested():
        return None
    head = ids.head(_HEAD).drop_nulls()
    in_runs = head.rle_id().n_unique() == head.n_unique() > 1
    if not in_runs and head.n_unique() <= len(head) / _MOST_ROWS_EACH:
        return None
    different = ids.hash().n_unique()
    if different == rows and not ids.has_nulls():
        return None
    if different <= max(_FEWEST_PATIENTS, 0 if in_runs else ids.count() / _MOST_ROWS_EACH):
        return None
    if ids.dtype == pl.String:
        ids = ids.str.strip_chars()
        if (numbers := ids.cast(pl.Int64, strict=False)).count() == ids.count():
            ids = numbers
    ranks = ids.set(pl.Series(~cells.filled(column)), None).rank("dense").cast(pl.Int64)
    if ranks[0] is not None and ranks.max() == ranks.count():
        ranks = ranks.forward_fill()  # It stands on a patient's first row only.
    groups = ranks.fill_null(0).to_numpy(writable=True) - 1
    unknown = groups < 0
    groups[unknown] = groups.max() + 1 + np.arange(unknown.sum())
    return groups if groups.max() + 1 < rows else None


def _traits(groups: Ints, columns: Sequence[Column]) -> int:
    """How many columns stay the same within a group, as a patient's sex and age do."""
    _, first = np.unique(groups, return_index=True)
    later = np.flatnonzero(first[groups] != np.arange(len(groups)))
    later = later[:: max(1, len(later) // _PAIRS)]
    rows = np.concatenate([later, first[groups[later]], first[:_PAIRS]])
    count = 0
    for column in columns:
        if not column.cells.dtype.is_nested():
            cells = column.cells.gather(rows)
            cells = cells.replace("", None) if cells.dtype == pl.String else cells.to_physical()
            ranks = cells.rank("dense").cast(pl.Float64).to_numpy()
            own, firsts, by_group = np.split(ranks, [len(later), 2 * len(later)])
            # A code's description is only another name for it.
            renames = cells.dtype == pl.String and len(np.unique(by_group)) == len(by_group)
            count += not renames and _is_a_trait(own, firsts, by_group)
    return count


def _is_a_trait(later: Floats, first: Floats, by_group: Floats) -> bool:
    known: Flags = ~np.isnan(later + first)
    by_group = by_group[~np.isnan(by_group)]
    if known.sum() < 5 or len(by_group) < _FEWEST_PATIENTS:
        return False
    chance = float(np.square(np.unique(first[known], return_counts=True)[1] / known.sum()).sum())
    differ = (later != first)[known].mean()
    if differ >= 0.1 * (1 - chance) or chance ** known.sum() > 1e-6:
        return False
    # An age group stays the same with the age too, but then neighbouring groups are alike.
    steps = np.abs(np.diff(by_group)).mean()
    return bool(steps > 0.4 * np.abs(by_group - by_group.mean()).mean())


def repeated_patients(patients: Patients | None, keep: Flags) -> list[Notice]:
    if patients is None or (count := len(np.unique(patients.groups[keep]))) == keep.sum():
        return []
    predicate = (
        f"tells {count:,} patients in {keep.sum():,} rows, so the rows were grouped by it, as with "
        "`groups`. A prediction is for one row. To use one visit or endpoint, set `where`."
    )
    return [Notice.about(patients.columns[0].name, "repeated_patients", predicate)]


def grouped(
    outcome: Outcome, patients: Patients | None, keep: Flags
) -> tuple[Outcome, list[Notice]]:
    """By an identifier that repeats, unless the user's own groups say otherwise."""
    warnings = repeated_patients(patients, keep)
    if patients is None or not warnings:
        return outcome, []
    found = patients.groups[keep]
    if outcome.groups is None:
        return replace(outcome, groups=found), warnings if outcome.steps is None else []
    if pl.DataFrame({"a": found, "b": outcome.groups}).n_unique() == len(np.unique(found)):
        return outcome, []
    predicate = f"seems to tell the patient, and `groups` splits a patient's rows. {_WHY}"
    return outcome, [Notice.about(patients.columns[0].name, "repeated_patients", predicate)]


def refuse_pooled_endpoints(cells: Cells, patients: Patients, keep: Flags) -> None:
    """A patient's death and progression, each on its own row, are not one outcome."""
    groups = pl.Series(patients.groups[keep])
    named = [c for c in cells.table.columns if _ENDPOINTS & {*words(c.name)}]
    for column in sorted(named, key=lambda column: column.name.lower() != "paramcd"):
        if pl.DataFrame({"a": groups, "b": cells.texts(column)}).n_unique() > groups.n_unique():
            raise DataError(
                "several_rows",
                f"A patient has a row for each endpoint in '{column.name}', and a model predicts "
                f"one. Choose it with `where`, as {column.name}=VALUE.",
            )


def refuse_split_records(
    cells: Cells, patients: Patients, columns: Sequence[Column], keep: Flags, others: Flags
) -> None:
    """The rows in `keep` have the outcome. Predictors on a patient's `others` would be lost."""
    groups, apart = patients.groups, []
    others = others & np.isin(groups, groups[keep])
    for column in columns if others.any() else ():
        filled = cells.filled(column)
        beside = groups[filled & keep]
        if len(np.setdiff1d(groups[filled & others], beside)) > max(len(np.unique(beside)), 4):
            apart.append(column.name)
    if apart:
        raise DataError(
            "several_rows",
            f"A record spans several rows with one '{patients.columns[0].name}', and the row with "
            f"the outcome lacks {quoted(apart)}. Export one row for each patient: in REDCap, "
            "export each event by itself and join them on the record's number. If those columns "
            "are not wanted, list them in `exclude`.",
        )


def repeated_rows(data: Dataset) -> list[Notice]:
    """Coarse columns repeat by chance, so compare with the same columns, each shuffled."""
    columns = [data.outcome.y, *(predictor.values for predictor in data.predictors)]
    if data.outcome.follow_up is not None:
        columns.insert(0, data.outcome.follow_up)
    least = max(3, len(data) / 50)
    if _repeats(columns[:_FIRST_COLUMNS]) < least or (count := _repeats(columns)) < least:
        return []
    rng = np.random.default_rng(0)
    if count < 20 * _repeats([rng.permutation(values) for values in columns]):
        return []
    message = f"{count:,} of {len(data):,} rows repeat another in every column that is used. {_WHY}"
    return [Notice(code="repeated_rows", message=message)]


def _repeats(columns: Sequence[Floats]) -> int:
    frame = pl.DataFrame({str(position): values for position, values in enumerate(columns)})
    return frame.height - frame.hash_rows().n_unique()
