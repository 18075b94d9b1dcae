"""The FHIR searches that fetch what a mapping needs."""

import zlib
from functools import lru_cache
from typing import NamedTuple

from brp_gable.fhir.record.resources import LOINC
from brp_gable.fhir.units.measurements import BY_LOINC
from brp_gable_schemas.fhir import ObservationSource


class Search(NamedTuple):
    key: str
    kind: str
    template: str

    @property
    def origin(self) -> str:
        return f"prefetch.{self.key}"


PATIENT = Search("patient", "Patient", "Patient/{{context.patientId}}")
# Not by code: a search for an ICD-10 code does not find the codes below it.
CONDITIONS = Search("conditions", "Condition", "Condition?patient={{context.patientId}}")


def observations_of(source: ObservationSource) -> Search:
    return _observations((*source.loinc, *(source.panels or ())))


@lru_cache(1024)
def _observations(loinc: tuple[str, ...]) -> Search:
    # A search by code does not look into components, so it must name their panels too.
    panels = [panel for code in loinc if code in BY_LOINC for panel in BY_LOINC[code].panels]
    codes = ",".join(f"{LOINC}|{code}" for code in dict.fromkeys([*loinc, *panels]))
    # The key changes with the codes, so a caller with an old template cannot miss a result unseen.
    key = f"loinc_{loinc[0].replace('-', '_')}"
    if "," in codes:
        key += f"_{zlib.crc32(codes.encode()):08x}"
    template = f"Observation?patient={{{{context.patientId}}}}&code={codes}&_sort=-date"
    return Search(key, "Observation", template)
