"""Writes the reference pages that the code already knows. Run it with `make docs-tables`."""

import json
import tempfile
from pathlib import Path

import typer

from brp_gable_schemas.codes import CODES_BY_HEADING, TRUST_CODES
from brp_gable_service import cli
from brp_gable_service.access.policy import Gate, rule_for
from brp_gable_service.app import create_app
from brp_gable_service.cli.common import OPTIONS_OF, described, panel_of
from brp_gable_service.settings import Settings
from brp_gable_service.telemetry.logs import configure_logging

NOTE = "<!-- Written by `make docs-tables`. Edit {}, and not this page. -->"
ERRORS = """# Errors and warnings

Each has a stable `code` for programs, and a message that says what to change. The library raises a
`DataError`, and the service answers with [problem JSON](service.md#requests). Its status is 422
unless another is given here. A failed fit has its code under `error`.

A warning comes in a list named `warnings`, and stops nothing. Those marked **trust** bear on
trusting the model, and come with each prediction as `model_warnings`. A code that can be both an
error and a warning is listed once."""
SETTINGS = """# Settings

The service and the command read each setting from its environment variable. An empty variable keeps
the default, a list or an object is JSON, and a flag overrides its variable."""
OPTIONS = """# Options

The command and the API share these options. For the command, write `time_unit` as `--time-unit`.
A list is separated by commas, and any list or object may also be JSON."""
COMMANDS = """# Commands

`brp-gable COMMAND --help` lists every flag, and most flags are [options](options.md). A refusal
is one line on standard error, with exit status 1. A misused flag gives status 2. No command writes
over one of its inputs."""
ROUTES = """# Routes

`{id}` is a model's id or an alias. A running service describes each route in full at `/docs`."""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(' '.join(cell.split()) for cell in row)} |" for row in lines)


def errors():
    yield from (NOTE.format("codes.toml"), ERRORS)
    for heading, codes in CODES_BY_HEADING.items():
        rows = [
            (f"`{code}`" + (" **trust**" if code in TRUST_CODES else ""), meaning)
            for code, meaning in sorted(codes.items())
        ]
        yield from (f"## {heading}", table(("Code", "Meaning"), rows))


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
    header = ("Setting", "Variable", "Default", "Meaning")
    return NOTE.format("the fields of Settings"), SETTINGS, table(header, rows)


def options():
    yield from (NOTE.format("the fields of the options"), OPTIONS)
    panels = {}
    for command, shape in OPTIONS_OF.items():
        for name, field in shape.model_fields.items():
            kind, text = described(name, field)
            default = "" if field.default is None else shown(field.default)
            row = (f"`{name}`", kind.strip("[]").lower(), default, text)
            panels.setdefault(panel_of(name), {}).setdefault(row, []).append(command)
    for panel in sorted(panels, key=lambda panel: panel is None):
        rows = [(*row, ", ".join(commands)) for row, commands in sorted(panels[panel].items())]
        header = ("Option", "Value", "Default", "Meaning", "For")
        yield from (f"## {panel or 'Results'}", table(header, rows))


def commands_in(group, path):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_in(command, f"{path}{name} ")
        else:
            yield f"`{path}{name}`", command.help, f"`{command.epilog.removeprefix('Example: ')}`"


def commands():
    rows = commands_in(typer.main.get_command(cli.app), "")
    return NOTE.format("the commands"), COMMANDS, table(("Command", "Does", "Example"), rows)


def routes():
    yield from (NOTE.format("the routes"), ROUTES)
    with tempfile.TemporaryDirectory() as folder:
        app = create_app(Settings(database_url=f"sqlite:///{folder}/routes.db"))
        app.state.engine.dispose()
    tags = {}
    for path, operations in app.openapi()["paths"].items():
        for method, operation in operations.items():
            need = rule_for(method.upper(), path).need
            gate = "a token" if need is Gate.RECORD_SYSTEM else "nothing"
            needs = gate if isinstance(need, Gate) else f"`{need}`"
            row = (f"`{method.upper()} {path}`", needs, operation["description"])
            tags.setdefault(operation["tags"][0], []).append(row)
    for tag, rows in tags.items():
        yield from (f"## {tag}", table(("Route", "Needs", "Does"), rows))


WRITERS = {f"{write.__name__}.md": write for write in (commands, options, routes, settings, errors)}


def page(name):
    return "\n\n".join(WRITERS[name]()) + "\n"


if __name__ == "__main__":
    configure_logging("warning")
    for name in WRITERS:
        (Path(__file__).parent / "reference" / name).write_text(page(name), "utf-8")
