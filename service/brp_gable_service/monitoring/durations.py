"""A model's time beside the calendar's."""

from brp_gable.fhir.record.times import seconds_in, time_unit_named
from brp_gable.model import Model

DAY = 86_400


def days_in_time_unit(model: Model) -> float | None:
    """None if the model has no time, or does not state a unit that we know."""
    unit = time_unit_named(getattr(model.document.outcome, "time_unit", None))
    return seconds_in(1, unit) / DAY if unit else None
