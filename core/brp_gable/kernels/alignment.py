"""Arrays placed in memory where the kernels are fastest."""

import math
import mmap
import sys
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

CACHE_LINE = 64  # A store of eight floats across two lines costs several times more.
HUGE_PAGE = 2 << 20  # Long vectors on small pages lose a tenth of a fit to address translation.
_turns = count()


def aligned_empty(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, dtype=np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % CACHE_LINE)


def aligned_zeros(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if sys.platform != "linux" or size < HUGE_PAGE // 6 or not hasattr(mmap, "MADV_HUGEPAGE"):
        room = np.zeros(size + CACHE_LINE, dtype=np.uint8)
        return np.ndarray(shape, dtype, room, -room.ctypes.data % CACHE_LINE)
    pages = mmap.mmap(-1, size + 3 * HUGE_PAGE, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    with suppress(OSError):  # Not every kernel has them.
        pages.madvise(mmap.MADV_HUGEPAGE)
    room = np.frombuffer(pages, dtype=np.uint8)
    # Arrays that all began a page would compete for the same cache sets.
    stagger = next(_turns) % 61 * 69 * CACHE_LINE
    return np.ndarray(shape, dtype, room, -room.ctypes.data % HUGE_PAGE + stagger)
