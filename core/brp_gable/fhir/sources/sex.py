"""The patient's gender, and the sex that extensions record beside it."""

from brp_gable.fhir.record.resources import Patient, texts_in
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap
from brp_gable_schemas.fhir import GenderSource

_EXTENSIONS = (
    "/us-core-individual-sex",
    "/us-core-sex",
    "/us-core-birthsex",
    "/patient-sexParameterForClinicalUse",
    "/individual-recordedSexOrGender",
)
# In HL7's code systems, and in SNOMED CT.
_SEXES = dict.fromkeys(("f", "female", "female-typical", "248152002"), "female")
_SEXES |= dict.fromkeys(("m", "male", "male-typical", "248153007"), "male")


def recorded_sexes(patient: Patient) -> set[str]:
    extensions = patient.get("extension")
    return {
        _SEXES[text.lower()]
        for extension in (extensions if isinstance(extensions, list) else ())
        if isinstance(extension, dict) and str(extension.get("url")).endswith(_EXTENSIONS)
        for text in texts_in(extension)
        if text.lower() in _SEXES
    }


def find_gender(patient: Patient, source: GenderSource) -> Finding:
    gender, sexes = patient.get("gender"), recorded_sexes(patient)
    values = {str(name): value for name, value in source.values.items()}
    is_stated = gender not in (None, "unknown")
    if sexes and not (is_stated and gender in values):
        if len(sexes) > 1:
            return Gap("conflict", "cannot be told: the record states more than one sex.")
        if (sex := min(sexes)) in values:
            doubt = Doubt("sex_differs", "is the recorded sex, which differs from the gender.")
            return Found(values[sex], doubts=(doubt,) if is_stated else ())
    elif gender is not None and gender in values:
        doubt = Doubt("sex_differs", "is the recorded gender, which differs from the sex.")
        return Found(values[gender], doubts=(doubt,) if sexes - {gender} else ())
    elif not is_stated:
        return Gap("missing", "is missing: the patient's gender is not recorded.")
    return Gap("unknown_code", f"needs a gender that is one of: {', '.join(source.values)}.")
