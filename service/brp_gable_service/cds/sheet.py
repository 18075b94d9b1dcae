"""What an analyst types into a record system that does not read discovery."""

from collections.abc import Sequence
from datetime import date

from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.wording import one_line, provenance
from brp_gable_service.cds.cards import topic_of


def sheet(mapped: MappedModel, aliases: Sequence[str], services_url: str) -> str:
    blocks = [f"{one_line(mapped.title)}\n{provenance(mapped)}"]
    blocks += [
        f"Service: {alias}\n"
        f"Address, and aud of its tokens: {services_url}/{alias}\n"
        f"Feedback: {services_url}/{alias}/feedback\n"
        f"Topic of its cards: {topic_of(alias).code}"
        for alias in aliases
    ] or ["The model is no service until it has an alias."]
    blocks.append(f"Hooks: {', '.join(mapped.hooks)}")
    blocks += [
        f"Prefetch key: {search.key}\nSearch: {search.template(date.today())}"
        for search in mapped.searches
    ]
    return "\n\n".join(blocks) + "\n"
