"""Where the compiled kernels are kept. Asking loads no compiler."""

import hashlib
import os
import platform
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

_KERNELS = Path(__file__).parent


@cache
def cache_folder() -> Path:
    """A folder named after every kernel's source.

    Numba notices a change only in a kernel's own file, and would go on running the old code of
    the kernels that it calls in other files.
    """
    digest = hashlib.sha256(f"{version('numba')} {sys.version} {platform.machine()}".encode())
    digest.update(str(_KERNELS).encode())
    for source in sorted(_KERNELS.glob("*.py")):
        digest.update(source.read_bytes())
    return _cache_root() / f"brp-gable-{digest.hexdigest()[:16]}"


def _cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    if os.access(_KERNELS, os.W_OK):
        return _KERNELS / "__pycache__"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())


def kernels_are_cached() -> bool:
    """Whether a fit can start without compiling first."""
    return all(any(cache_folder().glob(f"*/{entry}-*.nbc")) for entry in _SLOW_TO_COMPILE)


_SLOW_TO_COMPILE = ("search.search_samples", "path.follow_path")
