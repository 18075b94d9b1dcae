"""One laboratory result as the value of a feature."""

import math
from contextlib import suppress
from functools import lru_cache

from brp_gable.fhir.record.gathering import Match
from brp_gable.fhir.record.resources import UCUM, Quantity, Result, codes_in
from brp_gable.fhir.record.systems import usual_name
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap
from brp_gable.fhir.units.conversion import Conversion, are_the_same, conversion
from brp_gable.fhir.units.measurements import BY_LOINC, molar
from brp_gable_schemas.fhir import ObservationSource

_VALUES = frozenset(key for key in Result.__annotations__ if key.startswith("value"))
_SAME = Conversion()
_OFF_SCALE = frozenset({"<", ">", "negative-infinity", "positive-infinity"})


def has_value(result: Result) -> bool:
    if "dataAbsentReason" not in result and not _VALUES.isdisjoint(result):
        return True
    return _is_off_scale(result)


def _is_off_scale(result: Result) -> bool:
    """FHIR's other ways to say what a comparator does."""
    if "dataAbsentReason" not in result and "interpretation" not in result:
        return False
    remarks = (result.get("dataAbsentReason"), *result.get("interpretation", ()))
    return any(code in _OFF_SCALE for remark in remarks for code in codes_in(remark))


def read_result(match: Match, source: ObservationSource) -> Finding:
    result = match.result
    if result.get("modifierExtension") or match.entry.resource.get("modifierExtension"):
        return _unusable(match, "unknown_modifier", "has a modifierExtension")
    if _is_off_scale(result):
        return _unusable(match, "comparator", "is off the instrument's scale")
    if source.values is not None:
        codes = codes_in(result.get("valueCodeableConcept"))
        if "valueBoolean" in result:
            codes.append(str(result["valueBoolean"]).lower())
        meant = {source.values[code] for code in codes if code in source.values}
        if len(meant) != 1:
            return _unusable(match, "unknown_code", "does not have one of the mapping's values")
        return Found(meant.pop())
    if "valueInteger" in result:
        return _read_quantity(match, {"value": result["valueInteger"]}, source)
    return _read_quantity(match, result.get("valueQuantity", {}), source)


def _read_quantity(match: Match, quantity: Quantity, source: ObservationSource) -> Finding:
    assert source.unit is not None
    number = quantity.get("value")
    if "comparator" in quantity:
        return _unusable(match, "comparator", "is a limit (it has a comparator), not a value")
    if not isinstance(number, int | float) or isinstance(number, bool):
        return _unusable(match, "not_a_number", "is not a number")

    code = quantity.get("code") if usual_name(quantity.get("system", UCUM)) == UCUM else None
    text = quantity.get("unit")
    if not (unit := code or text):
        # Without a unit a figure can only be a count or a score.
        if not are_the_same("1", source.unit):
            return _unusable(match, "no_unit", f"has no unit, and {source.unit} is not assumed")
        unit = "1"
    substance = (match.loinc, *source.loinc), source.molar_mass
    convert = _conversion(unit, source.unit, *substance)
    if convert is None:
        reason = f"is in a unit that cannot be converted to {source.unit}"
        return _unusable(match, "unconvertible_unit", reason)

    doubts = []
    if code and text and text != code and _conversion(text, code, *substance) not in (None, _SAME):
        doubts.append(
            Doubt("unit_mismatch", "has a unit text that contradicts the code that was used.")
        )
    with suppress(OverflowError, ValueError):
        if math.isfinite(value := convert(number)):
            return Found(value, source.unit, doubts=tuple(doubts))
    return _unusable(match, "not_a_number", "is not a finite number")


@lru_cache(1024)
def _conversion(
    given: str, wanted: str, loinc: tuple[str, ...], molar_mass: float | None
) -> Conversion | None:
    """The first code that is known tells the substance."""
    known = next((BY_LOINC[code].equivalents for code in loinc if code in BY_LOINC), ())
    stated = () if molar_mass is None else molar(repr(molar_mass))
    return conversion(given, wanted, known + stated)


def _unusable(match: Match, code: str, fault: str) -> Gap:
    return Gap(code, f"cannot be used: its newest result {fault}.", match.entry.place)
