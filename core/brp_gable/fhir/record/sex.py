"""The sex that a Patient's extensions record beside its gender."""

from brp_gable.fhir.record.resources import Patient, texts_in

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
