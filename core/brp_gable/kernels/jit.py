"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from brp_gable.kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, which lets them vectorise; infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # No reference counts: threads that share an array would fight over its counter.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk with all that it calls."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, **_SETTINGS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def inner(function: Function) -> Function:
    """A kernel that only other kernels can call, which is much quicker to compile."""
    return cast(Function, register_jitable(**_SETTINGS)(function))


def inline(function: Function) -> Function:
    """A few lines that become part of their caller's loop."""
    return cast(Function, register_jitable(forceinline=True, **_SETTINGS)(function))
