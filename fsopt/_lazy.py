"""Importing a part of the package when it is first used, so that a program pays for no other."""

import importlib
import importlib.util
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any

# Threads that enter one package by different modules can meet in Python's import locks, and one
# then sees a half-made module.
_importing = threading.RLock()


def load(module: str, name: str) -> Any:
    """`from module import name`, for a module that itself uses nothing lazily."""
    with _importing:
        return getattr(importlib.import_module(module), name)


def exports(
    package: str, names: Mapping[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that offers these names of these submodules.

    Its submodules become attributes too. `dir` lists only those of `__all__`, since tools read
    every attribute that it lists, and some submodules need an extra.
    """
    namespace = vars(sys.modules[package])
    homes = {name: f"{package}.{module}" for module, each in names.items() for name in each}

    def attribute(name: str) -> Any:
        if name in homes:
            return namespace.setdefault(name, load(homes[name], name))
        is_plain = name.isidentifier() and not name.startswith("__")
        if is_plain and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute, lambda: sorted({*namespace, *namespace["__all__"]})
