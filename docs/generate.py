"""Writes errors.md and settings.md. Run it with `make docs-tables`."""

import json
from pathlib import Path

from brp_gable_schemas.codes import CODES_BY_HEADING, TRUST_CODES
from brp_gable_service.settings import Settings

NOTE = "<!-- Written by `make docs-tables`. Edit {}, and not this page. -->"
ERRORS = """# Errors and warnings

Each has a stable `code` for programs, and a message that says what to change. The library raises a
`DataError`, and the service answers with [problem JSON](api.md#errors). Its status is 422 unless
another is given here. A failed fit has its code under `error`.

A warning comes in a list named `warnings`, and stops nothing. Those marked **trust** bear on
trusting the model, and come with each prediction as `model_warnings`. A code that can be both an
error and a warning is listed once."""
SETTINGS = """# Settings

The service and the [command](command.md) read each setting from its environment variable. An empty
variable keeps the default, a list or an object is JSON, and a flag overrides its variable.

Other pages explain the [limits on tables](tables.md#limits), [TLS](security.md#tls-and-proxies),
[rate limits](security.md#rate-limits) and the [tokens of CDS Hooks](hospital.md#tokens)."""


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def errors():
    yield from (NOTE.format("codes.toml"), ERRORS)
    for heading, codes in CODES_BY_HEADING.items():
        rows = [
            (f"`{code}`" + (" **trust**" if code in TRUST_CODES else ""), meaning)
            for code, meaning in sorted(codes.items())
        ]
        yield from (f"## {heading}", table(("code", "meaning"), rows))


def shown(default):
    if default in (None, [], {}):
        return "none"
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def settings():
    prefix = Settings.model_config["env_prefix"]
    rows = [
        (f"`{name}`", f"`{prefix}{name.upper()}`", shown(field.default), field.description or "")
        for name, field in sorted(Settings.model_fields.items())
    ]
    header = ("setting", "variable", "default", "meaning")
    return NOTE.format("the fields of Settings"), SETTINGS, table(header, rows)


PAGES = {"errors.md": "\n\n".join(errors()) + "\n", "settings.md": "\n\n".join(settings()) + "\n"}

if __name__ == "__main__":
    for name, text in PAGES.items():
        Path(__file__).with_name(name).write_text(text, "utf-8")
