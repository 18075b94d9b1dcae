"""The codes of all errors and warnings, as `codes.toml` lists them."""

import tomllib
from importlib.resources import files

_REGISTRY = tomllib.loads((files("brp_gable_schemas") / "codes.toml").read_text("utf-8"))
TRUST_CODES: frozenset[str] = frozenset(_REGISTRY.pop("trust"))
CODES_BY_HEADING: dict[str, dict[str, str]] = _REGISTRY
MODEL_CODES = TRUST_CODES.union(CODES_BY_HEADING["Warnings about a model and its validation"])
CODES = {code: meaning for group in CODES_BY_HEADING.values() for code, meaning in group.items()}
