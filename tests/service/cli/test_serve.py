import socket
from importlib.metadata import version

from tests.service.processes import run_command


def test_a_port_in_use_is_named(sqlite_url):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run_command("serve", "--port", port, database_url=sqlite_url)
    assert done.returncode == 1
    assert f"port {port}: Address already in use" in done.stderr


def test_a_bad_setting_is_named(sqlite_url):
    done = run_command("migrate", database_url=sqlite_url, max_queued_fits="many")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "BRP_GABLE_MAX_QUEUED_FITS" in done.stderr


def test_a_database_out_of_reach_is_one_line_without_its_password(tmp_path):
    url = f"postgresql://user:SECRET@/name?host={tmp_path}"
    done = run_command("worker", "--database-url", url)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "database cannot be used" in done.stderr
    assert "SECRET" not in done.stderr


def test_the_version():
    assert run_command("--version").stdout == f"brp-gable {version('brp-gable')}\n"
