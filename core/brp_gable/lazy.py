"""Names that a package offers without loading what they need."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def loaded_on_use(package: str, **names_by_module: str) -> Callable[[str], Any]:
    """A package's `__getattr__`, which also gives the modules themselves."""

    def find(name: str) -> Any:
        if name in names_by_module:
            return import_module(f"{package}.{name}")
        for module, names in names_by_module.items():
            if name in names.split():
                return getattr(find(module), name)
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return find
