import psutil
import pytest

from brp_gable.report import render_report
from brp_gable.report.contents import Contents
from brp_gable.report.drawers import report_writer
from tests.cohorts import paper_model


@pytest.mark.parametrize(("cores", "killed"), [(1, 0), (2, 0), (2, 1), (3, 1)])
def test_the_report_is_the_same_whatever_becomes_of_the_drawers(cores, killed):
    model, before = paper_model(), {*psutil.Process().children()}
    with report_writer(cores) as write:
        drawers = list({*psutil.Process().children()} - before)
        assert len(drawers) == cores - 1
        for drawer in drawers[:killed]:
            drawer.kill()
        assert write(Contents(model)) == render_report(model)
    assert not any(drawer.is_running() for drawer in drawers)
