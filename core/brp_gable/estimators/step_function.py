"""Step functions: scikit-survival's where it is installed, and a stand-in elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brp_gable.arrays import Floats


@dataclass(eq=False)
class StepFunction:
    """`a * y[i] + b` from `x[i]` up to the next `x`."""

    x: Floats
    y: Floats
    a: float = 1.0
    b: float = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, float(self.x[-1])

    def __call__(self, x: ArrayLike) -> Any:
        times, (first, last) = np.atleast_1d(x), self.domain
        if not ((first <= times) & (times <= last)).all():
            raise ValueError(f"x must be finite and within [{first:f}; {last:f}]")
        steps = np.maximum(np.searchsorted(self.x, times, side="right") - 1, 0)
        values = self.a * self.y[steps] + self.b
        return values[0] if len(values) == 1 else values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StepFunction) and all(
            np.array_equal(value, getattr(other, name)) for name, value in vars(self).items()
        )


def step_function_class() -> Callable[[Floats, Floats], object]:
    try:
        from sksurv import functions  # Slow to import, and rarely needed.
    except ImportError:
        return StepFunction
    return cast(Callable[[Floats, Floats], object], functions.StepFunction)


def curves(times: Floats, values: Floats, at_first: float, return_array: bool) -> NDArray[Any]:
    """Values by row and time, as they are or as a step function for each row."""
    if return_array:
        return values
    if times[0] > 0:  # A StepFunction would carry its first value back to time 0.
        times, values = np.insert(times, 0, 0), np.insert(values, 0, at_first, axis=1)
    step_function = step_function_class()
    return np.fromiter((step_function(times, row) for row in values), object, len(values))
