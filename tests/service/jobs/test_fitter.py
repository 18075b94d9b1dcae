import psutil

from brp_gable_service.fits.worker.fitter import usable_memory


def test_a_containers_limit_counts_where_it_is_below_the_machines_memory(tmp_path):
    machine, limit = psutil.virtual_memory().total, tmp_path / "memory.max"
    assert usable_memory([limit]) == machine
    for text, expected in (("max", machine), (2**63, machine), (2**28, 2**28)):
        limit.write_text(f"{text}\n")
        assert usable_memory([limit]) == expected
