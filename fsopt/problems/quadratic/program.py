"""The formulas of a quadratic problem, given the products with its matrix.

    minimise  sum_i masses[i] (terms_i(x) - targets[i])^2 - gain(x) + (l2/2)|x|^2

A row's term is its score, less its group's mean score if there are groups. Two groups add a last
term, the difference of their mean scores. The gain is the mean score, or absent.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.sample import CHUNK_ENTRIES, Sample
from fsopt.problems.allowances import FORGIVEN, SLACK, SUM_ERROR, VALUE_ERROR, VANISHING
from fsopt.problems.risks.conditioning import Conditioning
from fsopt.terms.domains import Box, Domain
from fsopt.terms.minima import SMALLEST_NORMAL


@dataclass(frozen=True, eq=False)
class QuadraticCertificate:
    """A slope for each term. For an unbounded problem, also a ray along which it falls."""

    slopes: Vector
    ray: Vector | None = None


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    sample: Sample  # each group has an equal part of its weights
    groups: tuple[NDArray[np.intp] | slice, ...]
    domain: Domain
    l2: float = 0.0
    factor: float = 1.0  # of the squares
    has_gain: bool = False
    entry_errors: Vector | float = 0.0  # of a computed matrix: each column's root mean square
    source: Sample | None = None  # what a computed matrix comes from, with the same dependences

    @property
    def n_features(self) -> int:
        return self.sample.matrix.shape[1]

    @property
    def has_contrast(self) -> bool:
        return len(self.groups) == 2

    @property
    def is_open(self) -> bool:
        """Whether only slopes whose sums vanish give a bound."""
        return not (self.l2 or self.domain._bounded)

    @cached_property
    def limits(self) -> tuple[Vector, Vector]:
        """Each coefficient's limits in a box, and infinite ones in any other domain."""
        domain, n = self.domain, self.n_features
        lower, upper = (
            (domain.lower, domain.upper) if isinstance(domain, Box) else (-np.inf, np.inf)
        )
        return np.broadcast_to(lower, n), np.broadcast_to(upper, n)

    @property
    def total_share(self) -> int:
        return max(len(self.groups), 1)

    @cached_property
    def shares(self) -> Vector:
        """The rows' weights, which sum to 1 in each group."""
        return self.total_share * self.sample.weights_of(slice(None))

    @cached_property
    def masses(self) -> Vector:
        return self.factor * np.append(self.shares, np.ones(int(self.has_contrast)))

    @cached_property
    def targets(self) -> Vector:
        return np.append(self.sample.targets, np.ones(int(self.has_contrast)))

    def terms(self, scores: Vector) -> tuple[Vector, float]:
        """The terms and the gain."""
        terms = np.append(scores, np.zeros(int(self.has_contrast)))
        means, of_rows = [], terms[: len(scores)]
        for group in self.groups:
            means.append(float((self.shares[group] * scores[group]).sum()))
            of_rows[group] -= means[-1]
        if self.has_contrast:
            terms[-1] = means[0] - means[1]
        return terms, means[0] if self.has_gain else 0.0

    def row_slopes(self, slopes: Vector, gain: bool = True) -> Vector:
        """The a for which sum(masses * slopes * terms) - gain is the sample's mean of a * score."""
        net = slopes[: len(self.sample)].copy()
        for group, sign in zip(self.groups, (1, -1), strict=False):
            net[group] -= (self.shares[group] * net[group]).sum()
            if self.has_contrast:
                net[group] += sign * slopes[-1]
        return self.total_share * (self.factor * net - (gain and self.has_gain))

    def objective(self, terms: Vector, gain: float, x: Vector) -> float:
        ridge = 0.5 * self.l2 * float(x @ x) if self.l2 else 0.0
        return float((self.masses * (terms - self.targets) ** 2).sum()) - gain + ridge

    def objective_round_off(self, terms: Vector, x: Vector, column_sizes: Vector) -> float:
        error = VALUE_ERROR * (float(column_sizes @ np.abs(x)) + self._size(self.targets))
        squares = self.objective(terms, 0.0, x)
        mass = 4 * float(self.masses.sum())
        slope = 2 * math.sqrt(mass * squares) + mass * error + self.has_gain
        return VALUE_ERROR * squares + slope * error

    def slope_size(self, slopes: Vector) -> float:
        """Times a column's root mean square, it bounds the terms of that column's sum."""
        return self.total_share * (self.factor * self._size(slopes) + self.has_gain)

    def sum_errors(self, slopes: Vector, column_sizes: Vector) -> Vector:
        """The round-off error of each column's sum."""
        return self.slope_size(slopes) * (SUM_ERROR * column_sizes + self.entry_errors)

    def _size(self, values: Vector) -> float:
        of_rows = math.sqrt(self.sample.mean(values[: len(self.sample)] ** 2))
        return of_rows + (abs(float(values[-1])) if self.has_contrast else 0.0)

    @np.errstate(over="ignore", invalid="ignore")
    def dual_value(
        self, slopes: Vector, sums: Vector, column_sizes: Vector, vanishing: float = VANISHING
    ) -> tuple[float, float]:
        """The bound and its round-off error. `sums` is the mean of `row_slopes` times the rows."""
        domain, term_sizes = self.domain, self.slope_size(slopes) * column_sizes
        if self.is_open:
            vanishes = domain._open_directions(sums) & (np.abs(sums) <= vanishing * term_sizes)
            lowest = domain._lowest(np.where(vanishes, 0.0, sums))
            ends = np.abs(self.limits)
            reach = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
            round_off = float((SUM_ERROR * term_sizes + vanishes * np.abs(sums)) @ reach)
            if math.isfinite(lowest) and self.factor and term_sizes.any():
                round_off += self._unfitted(sums, vanishes, term_sizes)
        else:
            errors = self.sum_errors(slopes, column_sizes)
            lowest, round_off = self._lowest(sums, errors)
            vanishes = (np.abs(sums) <= vanishing * term_sizes) & (errors > FORGIVEN * errors.max())
            if self.has_contrast and round_off > FORGIVEN and vanishes.any():
                found = self._without(vanishes, slopes, sums, errors, column_sizes)
                lowest, round_off = max((lowest, round_off), found, key=lambda f: f[0] - f[1])
        pulls, bends = self.masses * slopes * self.targets, self.masses * slopes * slopes / 4
        value = lowest - float((pulls + bends).sum())
        round_off += 8 * EPSILON * (abs(lowest) + float((np.abs(pulls) + bends).sum()))
        return (value, round_off) if math.isfinite(value - round_off) else (-math.inf, 0.0)

    def _lowest(self, sums: Vector, errors: Vector) -> tuple[float, float]:
        """The minimum over the domain, and what these errors in the sums can take from it."""
        lowest = self.domain._lowest(sums, self.l2)
        worst = self.domain._lowest(self.domain._worst_case(sums, errors), self.l2)
        return lowest, max(lowest - worst, 0.0)

    # The rest read the matrix in plain NumPy.

    def _without(
        self, huge: NDArray[np.bool_], slopes: Vector, sums: Vector, errors: Vector, sizes: Vector
    ) -> tuple[float, float]:
        """`_lowest`, for nearby slopes whose sums over the `huge` columns are exactly zero.

        Those lie within `shift` of these, which can cost far less than the radius times an error.
        """
        left, doubts = (np.append(each[huge], 0.0) for each in (sums, errors))
        shift = self._conditioning.reach(np.zeros(1, np.intp), np.flatnonzero(huge), left, doubts)
        if not math.isfinite(shift):
            return -math.inf, 0.0
        # A column's terms have a root sum of squares of at most twice its size.
        lowest, round_off = self._lowest(sums * ~huge, (errors + 2 * shift * sizes) * ~huge)
        terms = math.sqrt(float(self.masses @ (self.targets + slopes / 2) ** 2))
        return lowest, round_off + shift * (terms + shift / 4)

    def _unfitted(self, sums: Vector, vanishes: NDArray[np.bool_], term_sizes: Vector) -> float:
        """Four times what a Newton step could gain from the sums that count as zero."""
        slack, leaves = SLACK * term_sizes + SMALLEST_NORMAL, self.domain._open_directions
        tight = np.flatnonzero(leaves(sums + slack) | leaves(sums - slack))
        left, errors = (
            np.append(each[tight], np.zeros(int(self.has_gain)))
            for each in (sums * vanishes, SUM_ERROR * term_sizes)
        )
        reach = self._conditioning.reach(np.zeros(1, dtype=np.intp), tight, left, errors)
        return reach * reach / self.factor

    @cached_property
    def _conditioning(self) -> Conditioning:
        # Taking the mean off the scores does what an intercept would.
        sample = self.sample if self.source is None else self.source
        return Conditioning([sample], bool(self.groups))

    def plain_scores(self, x: Vector) -> Vector:
        return np.concatenate([rows @ x for _, rows in self.sample.chunks()])

    def plain_sums(self, row_slopes: Vector) -> Vector:
        sums = np.zeros(self.n_features)
        for span, rows in self.sample.chunks():
            sums += rows.T @ (self.sample.weights_of(span) * row_slopes[span])
        return sums

    @cached_property
    def plain_column_sizes(self) -> Vector:
        squares = np.zeros(self.n_features)
        for span, rows in self.sample.chunks():
            squares += (rows * rows).T @ self.sample.weights_of(span)
        return np.sqrt(squares)

    @cached_property
    def centres(self) -> Vector:
        """Each group's mean row."""
        centres = np.zeros((len(self.groups), self.n_features))
        for centre, group in zip(centres, self.groups, strict=True):
            members = np.zeros(len(self.sample))
            members[group] = self.total_share
            centre[:] = self.plain_sums(members)
        return centres

    def dense_blocks(self) -> Iterator[Vector]:
        """The rows of the terms, times the roots of their masses, a few at a time."""
        codes = np.zeros(len(self.sample), dtype=np.intp)
        if self.has_contrast:
            codes[self.groups[1]] = 1
            yield math.sqrt(self.factor) * (self.centres[:1] - self.centres[1:])
        count = max(CHUNK_ENTRIES // self.n_features, min(self.n_features, 1000))
        for first in range(0, len(codes), count):
            span = slice(first, min(first + count, len(codes)))
            rows = self.sample.matrix.array[span]
            block = (rows.toarray() if sparse.issparse(rows) else rows).astype(np.float64)
            if self.groups:
                block -= self.centres[codes[span]]
            block *= np.sqrt(self.masses[span])[:, None]
            yield block
