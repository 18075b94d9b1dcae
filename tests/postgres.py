"""A real PostgreSQL of the tests' own, from the programs that the machine has."""

import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url


def program(name):
    """The one beside the server, since their versions must agree. Debian keeps it off PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
    if not (initdb := shutil.which("initdb") or next(iter(debian), None)):
        pytest.skip("PostgreSQL is not installed.")
    return Path(initdb).resolve().with_name(name)


class Postgres:
    def __init__(self):
        initdb = program("initdb")
        # Not below pytest's folder, which another user may not enter. PostgreSQL refuses root.
        self.folder = Path(tempfile.mkdtemp(prefix="brp-gable-"))
        self.user = "nobody" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        self.data = self.folder / "data"
        self._run(initdb, "--auth=trust", "--username=postgres", "-E", "UTF8", "--no-locale", "-N")
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def _run(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stdin": subprocess.DEVNULL}
        command = [*command, "-D", self.data]
        subprocess.run(command, check=True, user=self.user, cwd=self.folder, **quiet)

    def start(self):
        options = f"-h '' -k {self.data} -c jit=off"  # A socket of its own, and no port.
        self._run(program("pg_ctl"), "start", "-o", options, "-l", self.folder / "log")

    def stop(self):
        if (self.data / "postmaster.pid").exists():
            self._run(program("pg_ctl"), "stop")

    def url(self, database="postgres"):
        return f"postgresql://postgres:@/{database}?host={self.data}"

    def new_database(self, copy_of=None):
        """The URL of an empty database, or of a copy of the one at that URL."""
        template = make_url(copy_of).database if copy_of else "template1"
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)
