"""The parameters `knots` and `monotone`: curved effects, and the direction of each."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fsopt.data.checks import Vector, as_vector
from fsopt.data.names import Names, entries_of, entry_names
from fsopt.data.ramps import Ramps, distinct_values, quantile_knots
from fsopt.estimators.parameters import with_parameters
from fsopt.estimators.rows import Rows
from fsopt.terms.domains import Box

DIRECTIONS = {"increasing": 1, "decreasing": -1, 1: 1, -1: -1, 0: 0}


@with_parameters
class Additive:
    knots: int | Mapping[Hashable, Any] | None = None
    monotone: Any = None


class Shape(NamedTuple):
    """What the two parameters came to on the training rows."""

    ramps: Ramps
    signs: Vector  # of each feature's coefficient; 0 leaves it free
    ranges: Vector  # each column's least and greatest value

    @classmethod
    def learn(cls, knots: Any, monotone: Any, rows: Rows, names: Names | None) -> "Shape":
        n_columns = rows.n_columns
        X = rows.X.tocsc() if sparse.issparse(rows.X) else rows.X
        directions, found = _directions(monotone, names, n_columns), {}
        for column, wanted in _wanted_knots(knots, names, n_columns).items():
            if not isinstance(wanted, int):
                found[column] = wanted
            elif len((distinct := distinct_values(X, column, rows.weights))[0]) > 2:
                found[column] = quantile_knots(*distinct, wanted)
        ramps, counted = Ramps(n_columns, found), rows.X[np.flatnonzero(rows.weights)]
        ends = [counted.min(axis=0), counted.max(axis=0)]
        ranges = np.array([end.toarray().ravel() if sparse.issparse(end) else end for end in ends])
        return cls(ramps, directions[ramps.owners], ranges.T.astype(np.float64))

    def box(self) -> Box | None:
        if not self.signs.any():
            return None
        return Box(np.where(self.signs > 0, 0, -np.inf), np.where(self.signs < 0, 0, np.inf))

    def constraints(self) -> list[Any]:
        """The same as `box`, for a problem that has another domain."""
        from scipy.optimize import LinearConstraint  # slow to import

        rows = sparse.diags_array(self.signs, format="csr")[np.flatnonzero(self.signs)]
        return [LinearConstraint(rows, 0, np.inf)] if rows.shape[0] else []

    def signed(self, x: Vector) -> Vector:
        """A linear constraint holds only to round-off, and a direction must hold exactly."""
        return np.where(self.signs * x < 0, 0.0, x)

    def effects(self, coef: Vector, names: Names | None) -> dict[Hashable, tuple[Vector, Vector]]:
        """Each column's knots, and its part of the score at each. `coef` may have several rows."""
        firsts = np.flatnonzero(np.diff(self.ramps.owners))
        effects = {}
        for column, own in enumerate(np.split(coef, firsts + 1, axis=-1)):
            if (knots := self.ramps.knots.get(column)) is None:
                knots, heights = self.ranges[column], own * self.ranges[column]
            else:
                heights = np.cumsum(np.insert(own, 0, 0.0, axis=-1), axis=-1)
            effects[column if names is None else names[column]] = knots, heights
        return effects


def _wanted_knots(knots: Any, names: Names | None, n_columns: int) -> dict[int, int | Vector]:
    if knots is None:
        return {}
    if (labels := entry_names(knots)) is None:
        return dict.fromkeys(range(n_columns), _as_pieces(knots, "knots"))
    wanted: dict[int, int | Vector] = {}
    for label, given in zip(labels, entries_of(knots), strict=True):
        what, column = f"knots[{label!r}]", _place(label, "knots", names, n_columns)
        if np.ndim(given) == 0:
            wanted[column] = _as_pieces(given, what)
            continue
        wanted[column] = places = as_vector(given, what).copy()
        if len(places) < 2 or (np.diff(places) <= 0).any():
            raise ValueError(f"{what} is {given!r}; give two or more places, in rising order.")
    return wanted


def _as_pieces(count: Any, what: str) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        forms = "a dict of those by column" if what == "knots" else "a list of the knots"
        raise ValueError(f"{what} is {count!r}; give a number of pieces such as 10, or {forms}.")
    return int(count)


def _directions(monotone: Any, names: Names | None, n_columns: int) -> Vector:
    directions = np.zeros(n_columns)
    if monotone is None:
        return directions
    if (labels := entry_names(monotone)) is not None:
        places = [_place(label, "monotone", names, n_columns) for label in labels]
    elif np.ndim(monotone) == 1 and len(monotone) == n_columns:
        places = list(range(n_columns))
    else:
        raise ValueError(
            f'monotone is {monotone!r}; give a dict such as {{"age": "increasing"}}, or one of 1, '
            f"-1 and 0 for each of the {n_columns} columns."
        )
    for place, given in zip(places, entries_of(monotone), strict=True):
        if not isinstance(given, Hashable) or given not in DIRECTIONS:
            raise ValueError(
                f'monotone has {given!r}; give "increasing" or 1, or "decreasing" or -1.'
            )
        directions[place] = DIRECTIONS[given]
    return directions


def _place(label: Hashable, what: str, names: Names | None, n_columns: int) -> int:
    """A label comes before a number."""
    if names is not None and label in names:
        return names.index(label)
    if isinstance(label, Integral) and 0 <= int(label) < n_columns:
        return int(label)
    choices = f"a number from 0 to {n_columns - 1}"
    if names is None:
        raise ValueError(f"{what} names {label!r}; give {choices}, or X as a data frame.")
    raise ValueError(f"{what} names {label!r}, which is not a column; give a label or {choices}.")
