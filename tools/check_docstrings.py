"""Holds every name of the reference to numpydoc's rules. Ruff cannot tell which names those are."""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator

from numpydoc.validate import validate
from trees import ROOT

# A docstring with a summary and known sections in order. It lists exactly the parameters, says what
# is returned, and has an example.
RULES = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR10", "RT01", "EX01"}


def faults_of(module: str, name: str, value: object) -> Iterator[str]:
    rules, text = RULES, value.__doc__ or ""
    # Users receive such objects, and do not build them.
    if inspect.isclass(value) and "Attributes\n" in text and "Parameters\n" not in text:
        rules = RULES - {"PR01"}
    for rule, message in validate(f"{module}.{name}")["errors"]:
        if rule in rules:
            yield f"{module}.{name}: {rule} {message}"


def main() -> None:
    reference, faults = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), []
    for module in map(importlib.import_module, re.findall(r"(?m)^\| `([\w.]+)` \|", reference)):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                faults += faults_of(module.__name__, name, value)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
