"""The project as a user installs it: from a wheel, into an environment of its own."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import Distribution, distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PIP = ("-m", "pip", "--isolated", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-cache-dir")


def _run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


class Environment:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "venv", with_pip=True, symlinks=True)
        self.python = folder / "venv/bin/python"
        self.command = folder / "venv/bin/brp-gable"
        (self.packages,) = folder.glob("venv/lib/*/site-packages")

    def wheel_from_the_checkout(self):
        built = self.folder / "from-checkout"
        _run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", built, ROOT)
        return next(built.glob("*.whl"))

    def wheel_from_a_git_url(self):
        """Of a repository with what a commit of the checkout would hold."""
        repository, built = self.folder / "repository", self.folder / "from-git"
        shutil.copytree(ROOT, repository, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        shutil.copy(ROOT / ".gitignore", repository)
        plain = {"PATH": os.environ["PATH"], "HOME": str(self.folder)}
        git = ("git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@localhost")
        for step in (["init"], ["add", "."], ["commit", "-m", "All"]):
            _run(*git, *step, env=plain)
        _run(
            *(self.python, *PIP, "wheel", *OFFLINE, "--no-build-isolation", "-w", built),
            f"git+{repository.as_uri()}",
            env=plain | {"PYTHONPATH": sysconfig.get_path("purelib")},  # For the build backend.
        )
        return next(built.glob("*.whl"))

    def install(self, wheel):
        """With what the wheel declares and nothing else, lent by the tests' own environment."""
        _run(self.python, *PIP, "install", *OFFLINE, wheel)
        (ours,) = self.packages.glob("brp_gable-*.dist-info")
        for name in _needed_by(Distribution.at(ours)):
            needed = distribution(name)
            for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
                if not (self.packages / top).exists():
                    (self.packages / top).symlink_to(needed.locate_file(top))


def _needed_by(package):
    seen, waiting = set(), [(package, "")]
    while waiting:
        package, extra = waiting.pop()
        for need in map(Requirement, package.requires or ()):
            if need.marker is None or need.marker.evaluate({"extra": extra}):
                new = {(canonicalize_name(need.name), part) for part in ("", *need.extras)} - seen
                seen |= new
                waiting += [(distribution(name), part) for name, part in new]
    return {name for name, _ in seen}
