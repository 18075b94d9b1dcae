"""The Numba kernels of the search and the lasso.

Kernels allocate nothing: their callers own the memory, and the threads. A matrix whose width
varies is a flat array, its rows padded to whole lanes.
"""
