"""A risk, which is the weighted mean of a loss, and a cap on one."""

from dataclasses import dataclass
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from fsopt.data.checks import as_number, as_vector, as_weights
from fsopt.data.labels import check_signs
from fsopt.data.matrix import as_matrix, is_partitioned
from fsopt.data.partitioned.table import PartitionedSample, PartitionedTable
from fsopt.data.sample import Sample
from fsopt.terms.losses import Loss, as_loss


class Risk:
    """The weighted mean, over the rows of `X`, of a loss of the score `X @ x + intercept`.

    `risk <= level` makes a constraint, which results call by `name`. The risk refers to `X`
    without copying it, so leave `X` unchanged while the risk is in use.
    """

    # Makes NumPy leave `np.float64(0.1) >= risk` to this class.
    __array_ufunc__ = None

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        loss: str | Loss,
        weights: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text or None, not {type(name).__name__}.")
        self.name = name
        self._loss = as_loss(loss)
        margin_loss = self._loss.name if self._loss._formula.is_margin else None
        self._sample: Any
        if is_partitioned(X):
            table = PartitionedTable(X, y, weights, margin_loss=margin_loss)
            self._sample = PartitionedSample(table)
            return
        matrix = as_matrix(X)
        targets = as_vector(y, "y", length=matrix.shape[0])
        if margin_loss is not None:
            check_signs(targets, margin_loss)
        self._sample = Sample.select(matrix, targets, as_weights(weights, len(targets)))

    @classmethod
    def _over(
        cls, sample: Sample | PartitionedSample, loss: Loss, name: str | None = None
    ) -> "Risk":
        """A risk over rows that are already checked, and may be shared."""
        risk = cls.__new__(cls)
        risk.name, risk._loss, risk._sample = name, loss, sample
        return risk

    def __le__(self, level: float) -> "Constraint":
        return Constraint(self, as_number(level, "level"))

    def __ge__(self, level: float) -> NoReturn:
        raise TypeError(
            "A lower limit on a risk is not convex; write risk <= level. For the linear loss, "
            "negate both y and the level."
        )

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        shape = f"{len(self._sample)} x {self._sample.matrix.shape[1]}"
        return f"<Risk{name}: {self._loss.name} loss on {shape}>"


@dataclass(frozen=True, eq=False)
class Constraint:
    """What `risk <= level` returns."""

    risk: Risk
    level: float

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A constraint has no truth value, so comparisons cannot be chained; write each "
            "risk <= level on its own."
        )
