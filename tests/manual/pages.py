"""Runs the Python of a page."""

import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:```text\n(.*?)```)?", re.DOTALL)


def run_examples(text):
    """Each block must print the text block that follows it. Gives the names that they define."""
    names = {}
    for code, shown in EXAMPLE.findall(text):
        with redirect_stdout(StringIO()) as printed:
            exec(code, names)
        assert printed.getvalue() == shown, f"The example prints:\n{printed.getvalue()}"
    return names
