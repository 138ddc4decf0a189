"""The domain of distributions."""

from dataclasses import dataclass

from fsopt._core.projections import DomainKind, Projector
from fsopt.data.checks import (
    EPSILON,
    Vector,
    as_number,
)
from fsopt.terms import minima
from fsopt.terms.domains.base import MEMBERSHIP_TOLERANCE, Domain


@dataclass(frozen=True)
class Simplex(Domain):
    """The non-negative vectors that sum to 1.

    Parameters
    ----------
    cap : float, optional
        The most that one entry may be.

    Examples
    --------
    >>> import fsopt
    >>> print(fsopt.Simplex(cap=0.75).project([5, 0]).round(6))
    [0.75 0.25]
    """

    cap: float | None = None

    def __post_init__(self) -> None:
        if self.cap is not None:
            object.__setattr__(self, "cap", as_number(self.cap, "cap", above=0))

    @property
    def _effective_cap(self) -> float:
        return 1.0 if self.cap is None else min(self.cap, 1.0)

    def _check_dimension(self, n: int) -> None:
        if n == 0:
            raise ValueError("A simplex without coefficients is empty; give at least one.")
        if self._effective_cap * n < 1 - 4 * EPSILON:
            raise ValueError(
                f"cap is {self.cap}, so {n} coefficients cannot sum to 1; give a cap of at "
                f"least 1/{n}."
            )

    def _projector(self, n: int) -> Projector:
        self._check_dimension(n)
        return Projector(DomainKind.SIMPLEX, n, cap=self._effective_cap)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_simplex(u, float(ridge), self._effective_cap)

    def _worst_case(self, u: Vector, errors: Vector) -> Vector:
        return u - errors

    def _absorb_l1(self, u: Vector, l1: Vector | float) -> Vector:
        return u + l1

    def _is_projected(self, x: Vector) -> bool:
        """That would spread the round-off of its sum over the exact zeros."""
        return self._contains(x) and abs(x.sum() - 1) < 1e-14

    def _contains(self, x: Vector) -> bool:
        highest = 1 + MEMBERSHIP_TOLERANCE if self.cap is None else self.cap
        within_bounds = ((x >= 0) & (x <= highest)).all()
        return bool(within_bounds and abs(x.sum() - 1) <= MEMBERSHIP_TOLERANCE)
