import psutil
import pytest

from brp_gable.report import render_report
from brp_gable.report.contents import Contents
from brp_gable.report.two_processes import report_writer
from tests.cohorts import paper_model


@pytest.mark.parametrize("fate", ["alive", "killed"])
def test_the_report_is_the_same_whatever_becomes_of_the_second_process(fate):
    model, before = paper_model(), {*psutil.Process().children()}
    with report_writer(may_share=True) as write:
        (drawer,) = {*psutil.Process().children()} - before
        if fate == "killed":
            drawer.kill()
        assert write(Contents(model)) == render_report(model)
    assert not drawer.is_running()
