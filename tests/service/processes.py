"""Real servers and workers, as the command starts them."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx2
import psutil

COMMAND = str(Path(sys.executable).with_name("brp-gable"))
PATIENCE = 300  # A first start compiles, perhaps on a busy machine.


def eventually(check, seconds=PATIENCE):
    """The first true value that `check` gives."""
    began = time.monotonic()
    while not (value := check()):
        waited = time.monotonic() - began
        assert waited < seconds, f"Still not so after {seconds} s"
        time.sleep(min(0.05 + waited / 50, 0.5))  # On a busy machine, asking less often helps.
    return value


def environment(**settings):
    """A setting that is None keeps its default."""
    inherited = {key: value for key, value in os.environ.items() if "BRP_GABLE_" not in key}
    given = {key: value for key, value in settings.items() if value is not None}
    return inherited | {f"BRP_GABLE_{key.upper()}": str(value) for key, value in given.items()}


def run_command(*arguments, cwd=None, **settings):
    return subprocess.run(
        [COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**settings),
        timeout=PATIENCE,
    )


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    def __init__(self, arguments, log_path, settings):
        self.log_path = log_path
        with log_path.open("a") as log:
            self.popen = psutil.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=log_path.parent,
                env=environment(**settings),
            )
        self.pid = self.popen.pid

    def log(self):
        return self.log_path.read_text()

    def events(self, name):
        lines = (line for line in self.log().split("\n")[:-1] if line.startswith('{"time"'))
        return [entry for entry in map(json.loads, lines) if entry.get("event") == name]

    def wait_for(self, name, count=1):
        """The log's entry for the `count`th such event."""

        def logged():
            running = is_running(self.popen)
            found = self.events(name)[count - 1 :]
            assert found or running, f"It ended before '{name}':\n{self.log()}"
            return found

        return eventually(logged)[0]

    def descendants(self, word=""):
        """Those whose command line holds the word."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for child in self.popen.children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    found += [child] if word in " ".join(child.cmdline()) else []
        return found

    def kill(self):
        """As a crash would: this process alone, without warning."""
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        """SIGTERM; gives the exit status."""
        family = self.descendants()
        with suppress(psutil.NoSuchProcess):
            self.popen.terminate()
            self.popen.resume()
        try:
            return self.popen.wait(60)
        finally:
            for process in [*family, self.popen]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


class Server(Process):
    """`url` and `client` exist once `wait_until_up` has returned."""

    client = None

    def wait_until_up(self):
        self.url = self.wait_for("serving")["url"]
        self.client = httpx2.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)
        return self

    def stop(self):
        if self.client:
            self.client.close()
        return super().stop()


class Processes:
    """Starts processes in a folder and stops them on exit. Keyword arguments are settings."""

    def __init__(self, folder, command=COMMAND):
        self.folder = Path(folder)
        self.command = command
        self.started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                process.popen.terminate()
        for process in self.started:
            process.stop()

    def _start(self, kind, arguments, database_url, settings):
        # At the usual low priority, a fit would starve beside other tests.
        settings = {"database_url": database_url, "fit_niceness": 0} | settings
        log_path = self.folder / f"{arguments[0]}-{len(self.started)}.log"
        self.started.append(kind([self.command, *arguments], log_path, settings))
        return self.started[-1]

    def start_server(self, database_url, *flags, **settings):
        return self._start(Server, ["serve", "--port", "0", *flags], database_url, settings)

    def serve(self, database_url, *flags, **settings):
        return self.start_server(database_url, *flags, **settings).wait_until_up()

    def worker(self, database_url, **settings):
        return self._start(Process, ["worker"], database_url, settings)


@contextmanager
def demo_server(folder):
    with Processes(folder) as started:
        server = started.serve(f"sqlite:///{folder}/service.db", "--demo")
        eventually(lambda: server.client.get("/readyz").status_code == 200)
        yield server
