"""A model's terms as people read them: with effects and importance, as data, text or HTML."""

from html import escape
from typing import Any

from brp_gable.outcomes.link import link_for
from brp_gable_schemas.document import ModelDocument

EFFECT_NAMES = {"binary": "odds ratio", "continuous": "effect", "survival": "hazard ratio"}


def _relative(importance: float, largest: float) -> float:
    return importance / largest * 100 if largest else 0.0


def described_terms(document: ModelDocument) -> list[dict[str, Any]]:
    """The document's terms, each with its text, effect and importance."""
    link = link_for(document)
    largest = max((term.importance for term in document.terms), default=0.0)
    return [
        term.model_dump()
        | {
            "text": term.text,
            "effect": link.effect(term.coefficient),
            "importance": term.importance,
            "relative_importance": _relative(term.importance, largest),
        }
        for term in document.terms
    ]


def importance(document: ModelDocument) -> dict[str, list[dict[str, Any]]]:
    """Terms and features by falling importance. A rule's is shared equally by its features."""
    shares: dict[str, float] = {}
    for term in document.terms:
        for name in term.features:
            shares[name] = shares.get(name, 0.0) + term.importance / len(term.features)
    largest = max(shares.values(), default=0.0)
    features: list[dict[str, Any]] = [
        {"name": name, "importance": share, "relative_importance": _relative(share, largest)}
        for name, share in shares.items()
    ]
    keys = ("id", "text", "importance", "relative_importance")
    terms = [{key: term[key] for key in keys} for term in described_terms(document)]
    return {
        "terms": sorted(terms, key=lambda term: -term["importance"]),
        "features": sorted(features, key=lambda feature: -feature["importance"]),
    }


def _title(document: ModelDocument) -> str:
    outcome = document.outcome
    if outcome.type == "survival":
        return f"Cox model of {outcome.event} over {outcome.time}"
    intercept = f"intercept {document.intercept:.6g}"
    if outcome.type == "binary":
        return f"Logistic model of {outcome.target} = {outcome.positive}, {intercept}"
    return f"Linear model of {outcome.target}, {intercept}"


def _rows(document: ModelDocument) -> list[list[str]]:
    effect = EFFECT_NAMES[document.outcome.type]
    return [["id", "term", "coefficient", effect, "support", "importance"]] + [
        [
            term["id"],
            term["text"],
            f"{term['coefficient']:.4g}",
            "" if term["effect"] is None else f"{term['effect']:.4g}",
            f"{term['support']:.0%}" if "support" in term else "",
            f"{term['relative_importance']:.1f}",
        ]
        for term in described_terms(document)
    ]


_NO_TERMS = "No terms: every patient gets the same prediction."


def as_text(document: ModelDocument) -> str:
    if not document.terms:
        return f"{_title(document)}\n{_NO_TERMS}"
    # A column name may hold control characters, which a terminal would obey.
    rows = [[_printable(cell) for cell in row] for row in _rows(document)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if position < 2 else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return "\n".join([_printable(_title(document)), *lines])


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def as_html(document: ModelDocument) -> str:
    header, *rows = _rows(document)
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    body = body or f'<tr><td colspan="{len(header)}">{_NO_TERMS}</td></tr>'
    # The classes keep a notebook from typesetting a name such as "$cost$" as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(_title(document))}'
        f"</caption><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )
