"""Whether a Condition is one of those that a mapping lists."""

import re
from collections.abc import Sequence

from brp_gable.fhir.record.resources import Condition
from brp_gable.fhir.record.systems import family_of
from brp_gable_schemas.fhir import ICD_10, SNOMED, ConditionCode, ConditionFilter

NO_KNOWN_PROBLEMS = (SNOMED, "160245001")
_ICD_10_CODE = re.compile("[A-Z][0-9A-Z]{0,6}")


class DiagnosisQuery:
    """What a source or a population looks for, worked out once for all calls."""

    def __init__(self, codes: Sequence[ConditionCode], which: ConditionFilter) -> None:
        self.which = which
        self._listed = {(family_of(each.system), each.code) for each in codes}
        self._icd_10 = tuple(_plain(code) for system, code in self._listed if system == ICD_10)
        # "E11" may stand for an E11.2, and so cannot rule it out.
        self._broader = {code[:length] for code in self._icd_10 for length in range(len(code))}
        self.misshapen = sorted(code for code in self._icd_10 if not _ICD_10_CODE.fullmatch(code))
        systems = {system for system, _ in self._listed}
        self._complete = systems if which.codes_are_complete else set()
        # Those in which a code that is not listed may yet be a kind of one that is.
        self.unrelatable = sorted(systems - self._complete - {ICD_10})

    def covers(self, condition: Condition) -> bool | None:
        """None if its codes cannot be related to the listed ones."""
        verdict = None
        for coding in condition["code"].get("coding", ()) if "code" in condition else ():
            system, code = family_of(coding.get("system", "")), coding.get("code", "").strip()
            if system == ICD_10 and self._icd_10:
                if _plain(code).startswith(self._icd_10):
                    return True
                if _plain(code) not in self._broader:
                    verdict = False
            elif (system, code) in self._listed:
                return True
            elif code and (system in self._complete or (system, code) == NO_KNOWN_PROBLEMS):
                verdict = False
        return verdict


def _plain(code: str) -> str:
    """Without the dot, and the dagger, star or dash that may follow."""
    return code.upper().replace(".", "").rstrip("\u2020*+!-")
