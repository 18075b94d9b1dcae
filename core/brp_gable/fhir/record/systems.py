"""Code systems, however a record spells them.

FHIR allows one spelling, but to overlook a result under another would bring up an older one.
"""

import re
from functools import lru_cache

from brp_gable.fhir.record.resources import LOINC, UCUM
from brp_gable_schemas.fhir import ICD_10, SNOMED

_OTHER_NAMES = {
    "2.16.840.1.113883.6.1": LOINC,
    "loinc": LOINC,
    "2.16.840.1.113883.6.3": ICD_10,
    "2.16.840.1.113883.6.8": UCUM,
    "2.16.840.1.113883.6.90": f"{ICD_10}-cm",
    "2.16.840.1.113883.6.96": SNOMED,
}
# By its English, French, Portuguese or Spanish name, or by the OID of a national form.
_ICD_10 = re.compile(
    r"(?:icd|cim|cid|cie)[-_]?10(?![0-9]|[-_]?pcs)"
    r"|/2\.16\.840\.1\.113883\.6\.(?:3\.[0-9.]+|94|135)$"
)


@lru_cache(256)
def usual_name(system: str) -> str:
    """The form in which systems are compared. It is empty if none is stated."""
    name = re.sub(r"^(?:https?://)?(?:www\.)?(?:urn:oid:)?", "", system.strip().lower()).rstrip("/")
    return _OTHER_NAMES.get(name, name and f"http://{name}")


@lru_cache(256)
def family_of(system: str) -> str:
    """As `usual_name`, but all national forms of ICD-10 are one. ICD-10-PCS is none of them."""
    name = usual_name(system)
    return ICD_10 if _ICD_10.search(name) else name
