"""The domain that bounds each coefficient."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt._core.projections import DomainKind, Projector
from fsopt.data.checks import (
    Vector,
    as_one_dimensional,
    as_real_array,
)
from fsopt.data.names import (
    Names,
    entries_of,
    entry_names,
    in_column_order,
    places_of,
    telling_names,
)
from fsopt.terms import minima
from fsopt.terms.domains.base import Domain

Bound = ArrayLike | Mapping[Any, float]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Box(Domain):
    """The vectors with `lower <= x <= upper`.

    Parameters
    ----------
    lower, upper : float, array_like or mapping
        A bound for all coefficients, or one for each. Bounds may be infinite or equal. A pandas
        series or a dict is matched with the data's columns by name.

    Examples
    --------
    >>> import fsopt
    >>> print(fsopt.Box(0, 1).project([-3, 0.5, 3]))
    [0.  0.5 1. ]
    """

    lower: float | Vector
    upper: float | Vector
    _names: Names | None = None

    def __init__(self, lower: Bound, upper: Bound) -> None:
        names, lower, upper = _by_name(lower, upper)
        object.__setattr__(self, "_names", names)
        object.__setattr__(self, "lower", _as_bound(lower, "lower", open_end=-math.inf))
        object.__setattr__(self, "upper", _as_bound(upper, "upper", open_end=math.inf))
        if isinstance(self.lower, np.ndarray) and isinstance(self.upper, np.ndarray):
            as_one_dimensional(self.upper, "upper", length=len(self.lower), per="entry of lower")
        lows, highs = np.broadcast_arrays(self.lower, self.upper)
        if (lows > highs).any():
            place = int(np.argmax(lows > highs))
            where = f" at index {place}" if lows.ndim else ""
            where = f" for {names[place]!r}" if names else where
            raise ValueError(
                f"lower is {lows.flat[place]} and upper is {highs.flat[place]}{where}, so the box "
                "is empty; give lower <= upper."
            )

    def project(self, v: ArrayLike) -> Vector:
        """The point of the box nearest to `v`, as a new array in the order of `v`'s entries."""
        names = entry_names(v)
        return Domain.project(self if names is None else self._for_columns(names), v)

    def __repr__(self) -> str:
        lower, upper = (_describe_bound(bound, self._names) for bound in (self.lower, self.upper))
        return f"Box(lower={lower}, upper={upper})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Box):
            return NotImplemented
        pairs = (self.lower, other.lower), (self.upper, other.upper)
        return self._names == other._names and all(np.array_equal(*pair) for pair in pairs)

    def __hash__(self) -> int:
        return hash((*np.ravel(self.lower), *np.ravel(self.upper)))

    def __reduce__(self) -> tuple[type["Box"], tuple[Any, Any], dict[str, Any]]:
        # Unpickled arrays are writable, so the copy goes through the constructor.
        return type(self), (self.lower, self.upper), {"_names": self._names}

    def _for_columns(self, columns: Names | None) -> "Box":
        if self._names is None:
            return self
        places = places_of(self._names, columns, "The box")
        order = slice(None) if places is None else places
        lower, upper = (
            end[order] if isinstance(end, np.ndarray) else end for end in (self.lower, self.upper)
        )
        return Box(lower, upper)

    def _check_dimension(self, n: int) -> None:
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if isinstance(bound, np.ndarray):
                as_one_dimensional(bound, f"The box's {name} bound", length=n, per="coefficient")

    @property
    def _bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def _open_directions(self, u: Vector) -> NDArray[np.bool_]:
        return ((u > 0) & np.isinf(self.lower)) | ((u < 0) & np.isinf(self.upper))

    def _projector(self, n: int) -> Projector:
        self._check_dimension(n)
        return Projector(DomainKind.BOX, n, lower=self.lower, upper=self.upper)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_box(u, float(ridge), self.lower, self.upper)

    def _worst_case(self, u: Vector, errors: Vector) -> Vector:
        # The minimiser lies opposite to u, or on the longer side where u's sign is in doubt.
        positive = np.where(np.abs(u) > errors, u < 0, np.greater(self.upper, -self.lower))
        across = np.where(positive, -1.0, 1.0) * (np.abs(u) + errors)
        negative_box = np.less_equal(self.upper, 0)
        return np.where(self.lower >= 0, u - errors, np.where(negative_box, u + errors, across))

    def _at_finite_ends(self, u: Vector, errors: Vector, l1: float) -> float:
        at_lower = (self._absorb_l1(u + errors, l1) > 0) & np.isfinite(self.lower)
        at_upper = (self._absorb_l1(u - errors, l1) < 0) & np.isfinite(self.upper)
        lower, upper = np.where(at_lower, self.lower, 0.0), np.where(at_upper, self.upper, 0.0)
        return float(errors @ np.maximum(np.abs(lower), np.abs(upper)))

    def _absorb_l1(self, u: Vector, l1: Vector | float) -> Vector:
        if minima.is_zero(l1):
            return u
        across = np.where(np.less_equal(self.upper, 0), u - l1, super()._absorb_l1(u, l1))
        return np.where(self.lower >= 0, u + l1, across)

    def _contains(self, x: Vector) -> bool:
        return bool((np.isfinite(x) & (self.lower <= x) & (x <= self.upper)).all())


def _by_name(lower: Bound, upper: Bound) -> tuple[Names | None, Any, Any]:
    """The bounds' labels, and both bounds in that order."""
    labelled = [names for names in map(entry_names, (lower, upper)) if names is not None]
    if not labelled:
        return None, lower, upper
    names = telling_names(labelled)
    if len(labelled) == 1:
        return names, entries_of(lower), entries_of(upper)
    return names, in_column_order(lower, names, "lower"), in_column_order(upper, names, "upper")


def _as_bound(values: ArrayLike, name: str, *, open_end: float) -> float | Vector:
    """A float or a read-only copy, whose entries are finite or `open_end`."""
    bound = np.array(as_real_array(values, name), dtype=np.float64)
    if bound.ndim:
        bound = as_one_dimensional(bound, name).copy()
    usable = np.isfinite(bound) | (bound == open_end)
    if not usable.all():
        place = int(np.argmin(usable))
        where = f"{name}[{place}]" if bound.ndim else name
        raise ValueError(f"{where} is {bound.flat[place]}; give a finite number or {open_end}.")
    bound.flags.writeable = False
    return bound if bound.ndim else float(bound)


def _describe_bound(bound: float | Vector, names: Names | None) -> str:
    if not isinstance(bound, np.ndarray):
        return repr(bound)
    entries = list(map(str, bound.tolist()))
    if names is not None:
        entries = [f"{name!r}: {entry}" for name, entry in zip(names, entries, strict=True)]
    listed = ", ".join(entries if len(entries) <= 6 else [*entries[:3], "...", *entries[-3:]])
    return f"[{listed}]" if names is None else f"{{{listed}}}"
