"""What differs on other platforms, as far as it shows on this one.

`.ci/platforms` also runs this file where scikit-survival is absent.
"""

import os
import sys
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from brp_gable import BRPGableSurvival
from brp_gable.child_process import ChildProcess
from tests.service.processes import run_command


@pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
def test_survival_curves_need_no_scikit_survival(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksurv", None)
    X = np.arange(600.0).reshape(-1, 1)
    y = np.rec.fromarrays([X[:, 0] % 4 > 0, 700 - X[:, 0] + X[:, 0] * 37 % 400], names="event,time")
    fit = BRPGableSurvival(n_bootstraps=2, random_state=0).fit(X, y)
    for method, at_first in (
        (fit.predict_survival_function, 1),
        (fit.predict_cumulative_hazard_function, 0),
    ):
        [curve], [values] = method(X[30:31]), method(X[30:31], return_array=True)
        assert (curve(0), curve(fit.unique_times_).tolist()) == (at_first, values.tolist())
        with pytest.raises(ValueError, match="within"):
            curve(fit.unique_times_[-1] + 1)


def test_a_child_leaves_its_standard_input_free():
    with closing(ChildProcess("test")) as child:
        child.submit(partial(os.fstat, 0))
        assert os.path.samestat(child.result(), os.stat(os.devnull))  # noqa: PTH116


def test_redirected_output_is_utf8_whatever_the_code_page(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    (tmp_path / "table.csv").write_text("β2m,y\n1.5,0\n2.5,1\n3.1,1\n")
    done = run_command("inspect", tmp_path / "table.csv")
    assert (done.returncode, "β2m" in done.stdout) == (0, True), done.stderr
