"""Runs the examples of a page, and holds each to the output that the page shows."""

import os
import re
import subprocess
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path

from tests.service.processes import COMMAND, PATIENCE, environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
END_OF_BLOCK = "\x1e"


def examples(page, language):
    """Each block's code, and the output that is shown after it."""
    pattern = rf"```{language}\n(.*?)```\n(?:```text\n(.*?)```)?"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL)


def assert_shows(shown, printed):
    """The lines that are shown must be printed, in that order. Others may lie between them."""
    remaining = map(str.strip, printed.splitlines())
    for line in map(str.strip, shown.splitlines()):
        assert line in ("", "...") or line in remaining, f"Not printed: {line}\n{printed}"


def run_shell(page, folder, url):
    """In one shell, as a reader would. Gives all that it printed."""
    blocks = examples(page, "sh")
    script = "".join(f"{code}printf '{END_OF_BLOCK}'\n" for code, _ in blocks)
    path = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script.replace("localhost:8000", url)],
        cwd=folder,
        env=environment() | {"PATH": path, "no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for (_, shown), printed in zip(blocks, done.stdout.split(END_OF_BLOCK), strict=False):
        assert_shows(shown, printed)
    return done.stdout


def run_python(page, folder):
    names = {}
    for code, shown in examples(page, "python"):
        with chdir(folder), redirect_stdout(StringIO()) as printed:
            exec(code, names)
        assert printed.getvalue() == shown
    return names
