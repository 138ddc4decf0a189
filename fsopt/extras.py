"""Importing the packages that only an extra installs."""

import importlib
from types import ModuleType


def require(module: str, *, extra: str, package: str | None = None) -> ModuleType:
    """Imports `module`, or says how to install it. `package` is pip's name for it, if different."""
    root = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != root:
            raise  # the package is there, but broken
        package = package or root
        raise ModuleNotFoundError(
            f"This part of fsopt needs {package}; run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in a clone of fsopt.',
            name=root,
        ) from None
