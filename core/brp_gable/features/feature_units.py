"""The other units in which a model's feature may be given."""

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.features.definitions import converted, equivalents_of, unit_conversion
from brp_gable.features.measurements import Measurement, measurement_named
from brp_gable.features.units import Conversion
from brp_gable_schemas.document import Feature


def _measurement(feature: Feature) -> Measurement | None:
    return measurement_named(feature.name) or measurement_named(feature.label or "")


def unit_change(feature: Feature, unit: str) -> Conversion | None:
    """From this unit to the feature's. Between mass and moles, only for a known substance."""
    known, definition = _measurement(feature), feature.definition
    equivalents = equivalents_of(definition) if definition else known.equivalents if known else ()
    change = unit_conversion(unit, feature.unit, equivalents) if feature.unit else None
    # A summary may be a difference of temperatures, which has no offset.
    return None if change and change.offset and definition else change


def converted_all(values: Floats, change: Conversion) -> Floats:
    distinct, positions = np.unique(values, return_inverse=True)
    return np.array([converted(value, change) for value in distinct.tolist()])[positions]


def usual_units(feature: Feature) -> list[str]:
    known = _measurement(feature)
    others = (unit for unit in (known.units if known else ()) if unit_change(feature, unit))
    return [*dict.fromkeys([feature.unit, *others])] if feature.unit else []
