"""What the author of a valid mapping should know."""

from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.sources.diagnoses import DiagnosisQuery
from brp_gable_schemas.base import Notice


def mapping_warnings(mapped: MappedModel) -> list[Notice]:
    found = [
        Notice.about(name, "unrelated_codes", _unrelated(query, "a no, with a caution"))
        for name, query in mapped.diagnosed.items()
        if query.unrelatable and getattr(mapped.sources[name], "absence_means_no", False)
    ]
    if mapped.indication and mapped.indication.unrelatable:
        message = f"applies_to {_unrelated(mapped.indication, 'no card')}"
        found.append(Notice(code="unrelated_codes", message=message))
    for name, query in (*mapped.diagnosed.items(), ("applies_to", mapped.indication)):
        if query and query.misshapen:
            listed = ", ".join(query.misshapen)
            predicate = f"has {listed} for ICD-10, where a code looks like E11 or E11.9."
            found.append(Notice.about(name, "misshapen_code", f"{predicate} Write a range out."))
    return found


def _unrelated(query: DiagnosisQuery, consequence: str) -> str:
    return (
        f"has codes of {' and '.join(query.unrelatable)}, which cover only themselves. A patient "
        f"who has just a more specific code gets {consequence}. List every such code, and then "
        "set codes_are_complete."
    )


def changed_searches(before: MappedModel, after: MappedModel) -> list[Notice]:
    keys = [search.key for search in after.searches if search not in before.searches]
    message = (
        f"These prefetch keys are new or have another search: {', '.join(keys)}. A record system "
        "that does not read discovery must be given them again."
    )
    return [Notice(code="prefetch_changed", message=message)] if keys else []
