"""The `brp-gable` command. A command's module imports what is slow inside the command."""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from brp_gable.version import __version__
from brp_gable_schemas.display import printable
from brp_gable_service.cli import administration, features, fit, models
from brp_gable_service.cli.common import CommandWithBareFlags, explanation

app = typer.Typer(
    name="brp-gable",
    help="Clinical risk models that a doctor can read.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # They would show local variables, and so patients' values.
)
_PANELS: dict[str, list[Callable[..., None]]] = {
    "Without a server": [
        fit.fit,
        fit.define,
        models.predict,
        models.evaluate,
        models.recalibrate,
        fit.inspect,
        features.features,
        models.report,
        models.export,
    ],
    "The service": [
        administration.serve,
        administration.worker,
        administration.migrate,
        administration.audit,
        administration.backup,
    ],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(cls=CommandWithBareFlags, rich_help_panel=panel)(command)
app.add_typer(administration.keys, name="keys", rich_help_panel="The service")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"brp-gable {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Typer needs a function to hold the flags that precede a command."""


def main() -> None:
    atexit.register(gc.freeze)  # Collecting the libraries' objects at exit takes half a second.
    # A closed terminal stops a command as cleanly as SIGTERM, unless nohup says to carry on.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows redirects in a code page, which cannot hold every column's name.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        app(prog_name="brp-gable")
    except Exception as error:
        if (message := explanation(error)) is None:
            raise
        print(f"Error: {printable(message)}", file=sys.stderr)
        sys.exit(1)
