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


@lru_cache(256)
def usual_name(system: str) -> str:
    """The form in which systems are compared. It is empty if none is stated."""
    name = re.sub(r"^(?:https?://)?(?:www\.)?(?:urn:oid:)?", "", system.strip().lower()).rstrip("/")
    return _OTHER_NAMES.get(name, name and f"http://{name}")
