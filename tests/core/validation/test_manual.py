import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(
    ("page", "printed"), [("validation", "a plain Cox model"), ("compact", "pnodes")]
)
def test_the_example_runs(page, printed, capsys):
    example = re.search(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.DOTALL)
    exec(example[1], {})
    assert printed in capsys.readouterr().out
