"""What many docstrings have in common, stated once and filled in on import."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])

SECTIONS = ("Parameters", "Attributes", "Returns", "Raises", "Examples")
PARAMETERS = """\
model : Model or fitted estimator
interpretation : ExactInterpretation or Interpretation
validation : Validation
patient : dict
X : data frame, dict or list of dicts
    The patients. Values are found by name.
horizon : float, optional
    One of a survival validation's. By default the last.
horizons : list of float, optional
    For a survival model, the times of the risks. By default the model's own.
entry : array of shape (n_samples,), optional
    For the time to an event: when each row came under observation, on the scale of `y`.
fill_missing : bool or list of str, default=False
    Allow missing values, of any feature or of those named. They count as in training.
ax : matplotlib.axes.Axes, optional
    By default a new figure of the right size."""
# In an example, `>>> {classifier with plot}` stands for this fit, and imports `plot` too.
FITS = {
    "classifier": """\
>>> from sklearn.datasets import load_breast_cancer
>>> from brp_gable import BRPGableClassifier{names}
>>> X, benign = load_breast_cancer(return_X_y=True, as_frame=True)
>>> X, y = X[["mean radius", "mean texture"]], 1 - benign
>>> fit = BRPGableClassifier(random_state=0).fit(X, y)""",
    "cox": """\
>>> from sksurv.datasets import load_gbsg2
>>> from brp_gable import BRPGableSurvival{names}
>>> X, y = load_gbsg2()
>>> fit = BRPGableSurvival(method="compact", random_state=0).fit(X, y)""",
}


def documented(**defaults: str) -> Callable[[Documented], Documented]:
    """Complete a NumPy docstring with the parameters and `defaults` sections that it lacks."""

    def complete(target: Documented) -> Documented:
        text = re.sub(r">>> \{(\w+)(?: with (.+))?\}", _fit, inspect.cleandoc(target.__doc__ or ""))
        summary, *parts = re.split(r"\n\n(\w+)\n-+\n", text)
        sections = defaults | dict(zip(parts[::2], parts[1::2], strict=True))
        if inspect.isfunction(target):
            known = _entries(PARAMETERS, defaults.get("Parameters"), sections.get("Parameters"))
            names = inspect.signature(target).parameters
            sections["Parameters"] = "\n".join(known[name] for name in names if name in known)
        given = (name for name in SECTIONS if sections.get(name))
        headed = (f"{name}\n{'-' * len(name)}\n{sections[name]}" for name in given)
        target.__doc__ = "\n\n".join([summary, *headed])
        return target

    return complete


def _fit(marker: re.Match[str]) -> str:
    return FITS[marker[1]].format(names=f", {marker[2]}" if marker[2] else "")


def _entries(*sections: str | None) -> dict[str, str]:
    """Each parameter's lines, from the last section that has them."""
    entries = re.split(r"\n(?=\S)", "\n".join(filter(None, sections)))
    return {entry.partition(" :")[0]: entry for entry in entries}
