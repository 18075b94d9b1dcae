"""The warnings of reading a table, beside those of the work done on it."""

from brp_gable_schemas.base import Notice


def with_reading(notices: list[Notice], reading: list[Notice]) -> list[Notice]:
    """Leaves out a warning of the reading that the work has already given."""
    said = {(notice.code, notice.feature) for notice in notices}
    return [*notices, *(one for one in reading if (one.code, one.feature) not in said)]
