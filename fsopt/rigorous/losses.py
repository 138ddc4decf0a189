"""Each built-in loss of a target y and a score s, with its conjugate in s.

For every score s, and every slope a in `slopes(y)`,

    value(y, s) >= a s - conjugate(y, a).

That inequality is all that a lower bound needs of a loss.
"""

from collections.abc import Callable
from typing import NamedTuple

from flint import arb, fmpq

from fsopt.rigorous.exact import ONE, ZERO, Interval


class Loss(NamedTuple):
    value: Callable[[fmpq, fmpq], fmpq | arb]
    slopes: Callable[[fmpq], Interval]
    conjugate: Callable[[fmpq, fmpq], fmpq | arb]


def _x_log_x(x: fmpq) -> arb:
    return arb(x) * arb(x).log() if x else arb(0)


def _huber(size: fmpq, delta: fmpq) -> fmpq:
    return size * size / 2 if size <= delta else delta * (size - delta / 2)


def _log_one_plus_exp(x: fmpq) -> arb:
    return arb(max(x, ZERO)) + arb(-abs(x)).exp().log1p()


def _up_to_one(y: fmpq) -> Interval:
    """The slopes with 0 <= -y a <= 1."""
    return (-ONE, ZERO) if y > 0 else (ZERO, ONE)


# These need y = +1 or -1.
MARGIN_LOSSES = {
    "Hinge": Loss(lambda y, s: max(1 - y * s, ZERO), _up_to_one, lambda y, a: a * y),
    "SmoothedHinge": Loss(
        lambda y, s: _huber(max(1 - y * s, ZERO), ONE), _up_to_one, lambda y, a: a * y + a * a / 2
    ),
    "SquaredHinge": Loss(
        lambda y, s: max(1 - y * s, ZERO) ** 2,
        lambda y: (None, ZERO) if y > 0 else (ZERO, None),
        lambda y, a: a * y + a * a / 4,
    ),
    "Logistic": Loss(
        lambda y, s: _log_one_plus_exp(-y * s),
        _up_to_one,
        lambda y, a: _x_log_x(-y * a) + _x_log_x(1 + y * a),
    ),
}
SQUARED = Loss(lambda y, s: (y - s) ** 2, lambda y: (None, None), lambda y, a: a * y + a * a / 4)
LINEAR = Loss(lambda y, s: y * s, lambda y: (y, y), lambda y, a: ZERO)
OTHER_LOSSES = {
    "Squared": SQUARED,
    "Linear": LINEAR,
    "Absolute": Loss(lambda y, s: abs(y - s), lambda y: (-ONE, ONE), lambda y, a: a * y),
    "Poisson": Loss(
        lambda y, s: arb(s).exp() - arb(y * s + y) + _x_log_x(y),
        lambda y: (-y, None),
        lambda y, a: _x_log_x(y + a) - _x_log_x(y) - arb(a),
    ),
    "Gamma": Loss(
        lambda y, s: arb(y) * arb(-s).exp() + arb(s - 1) - arb(y).log(),
        lambda y: (None, ONE),
        lambda y, a: _x_log_x(1 - a) + arb(a) * (arb(y).log() + 1),
    ),
}


def huber(delta: fmpq) -> Loss:
    return Loss(
        lambda y, s: _huber(abs(y - s), delta),
        lambda y: (-delta, delta),
        lambda y, a: a * y + a * a / 2,
    )


def quantile(level: fmpq) -> Loss:
    return Loss(
        lambda y, s: max(level * (y - s), (level - 1) * (y - s)),
        lambda y: (-level, 1 - level),
        lambda y, a: a * y,
    )
