"""Where the compiled kernels are kept. Asking loads no compiler."""

import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

_KERNELS = Path(__file__).parent
_SLOW_TO_COMPILE = ("search.search_samples", "path.follow_path")


@cache
def cache_folder() -> Path:
    """The first folder that holds the kernels or can take them, named after all their source.

    Numba notices a change only in a kernel's own file, and would go on running the old code of
    the kernels that it calls in other files.
    """
    digest = hashlib.sha256(f"{version('numba')} {sys.version} {platform.machine()}".encode())
    digest.update(str(_KERNELS).encode())
    for source in sorted(_KERNELS.glob("*.py")):
        digest.update(source.read_bytes())
    name = f"brp-gable-{digest.hexdigest()[:16]}"
    folders = (root / name for root in _cache_roots())
    usable = (folder for folder in folders if _holds_kernels(folder) or _is_writable(folder))
    return next(usable, _KERNELS / "__pycache__" / name)  # Then each process compiles for itself.


def kernels_are_cached() -> bool:
    """Whether a fit can start without compiling first."""
    return _holds_kernels(cache_folder())


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    else:
        yield _KERNELS / "__pycache__"
        with suppress(RuntimeError):  # A container's user may have no home.
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    with suppress(OSError):
        yield _private_temporary_folder()


def _private_temporary_folder() -> Path:
    """The same in each of a user's processes. A cache is code, so nobody else may write there."""
    if sys.platform == "win32":
        return Path(tempfile.gettempdir())  # Each user has their own.
    folder = Path(tempfile.gettempdir(), f"brp-gable-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def _holds_kernels(folder: Path) -> bool:
    with suppress(OSError):
        return all(any(folder.glob(f"{entry}-*.nbc")) for entry in _SLOW_TO_COMPILE)
    return False


def _is_writable(folder: Path) -> bool:
    """By trying, since `os.access` ignores the permissions of Windows."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "writable").write_bytes(b"")
        return True
    return False
