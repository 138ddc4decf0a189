"""Declares an estimator's parameters as fields, so that each stands once, in a shared class.

A default is also an attribute of the class. So an estimator that was pickled before a parameter
existed finds its default there.
"""

from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(kw_only_default=True, eq_default=False)
def with_parameters(kind: type[T]) -> type[T]:
    """Writes the constructor that scikit-learn expects, which only stores its keywords."""
    return dataclass(kind, kw_only=True, repr=False, eq=False)


def or_default(value: Any, default: Any) -> Any:
    return default if value is None else value
