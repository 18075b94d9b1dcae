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
from brp_gable_service.cli import administration, features, fit, models, samples
from brp_gable_service.cli.common import CommandWithBareFlags, example, explanation

app = typer.Typer(
    name="brp-gable",
    help="Clinical risk models that a doctor can read.",
    epilog="To try it, run `brp-gable samples`, and then the example in `brp-gable fit --help`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # They would show local variables, and so patients' values.
)
# Each command, with the example that ends its help.
_PANELS: dict[str, dict[Callable[..., None], str]] = {
    "Without a server": {
        samples.samples: "",
        fit.inspect: "mgus2.csv --time futime --event death",
        fit.fit: "mgus2.csv --time futime --event death --features age,sex,creat "
        "--method compact --horizons 120 -o model.json",
        models.predict: "model.json flchain.csv -o risks.csv",
        models.evaluate: "model.json flchain.csv --subgroups sex",
        models.recalibrate: "model.json flchain.csv -o local.json",
        models.report: "model.json flchain.csv -o report.html",
        models.export: "model.json --dialect duckdb --table patients",
        features.features: "ward.csv --history results.csv --windows 24h -o table.csv",
        fit.define: "curb65.json -o curb65-model.json",
    },
    "The service": {
        administration.serve: "--demo --port 8080",
        administration.worker: "--database-url postgresql://brp_gable@db.example/brp_gable",
        administration.migrate: "--database-url sqlite:///brp-gable.db",
        administration.audit: "--action predict --since 2027-01-01",
        administration.backup: "backup.db",
    },
}
for panel, commands in _PANELS.items():
    for command, arguments in commands.items():
        epilog = example(f"{command.__name__} {arguments}")
        app.command(cls=CommandWithBareFlags, rich_help_panel=panel, epilog=epilog)(command)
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
