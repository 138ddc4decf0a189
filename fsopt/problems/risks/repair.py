"""Gives slopes a second float each, so that the sums over huge columns come out nearer to zero.

One rounding of the slopes, times a column of 1e12 and a radius, would exceed the tolerance. The
second floats follow from the first, so a certificate need not store them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.precise import Pair
from fsopt.problems.risks.program import RiskProgram
from fsopt.problems.risks.round_off import Totals

# A sum, or a change of the slopes, below this share of its terms is round-off.
NOISE = 32 * EPSILON
MOST_COLUMNS, MOST_ENTRIES = 500, 20_000_000


def repaired_slopes(
    program: RiskProgram, weights: Vector, slopes: Sequence[Vector], totals: Totals
) -> tuple[list[Pair], float] | None:
    """Slopes within their limits, and how far they are from these. None if none are better."""
    is_noise = (np.abs(totals.sums) <= NOISE * totals.term_sizes) & (totals.term_sizes > 0)
    count, n = int(is_noise.sum()), program.n_features
    n_entries = count * sum(map(len, slopes))
    if not count or count > MOST_COLUMNS or n_entries > MOST_ENTRIES:
        return None
    rooms, roots, blocks = [], [], []
    for sample, loss, weight, a in zip(
        program.samples, program.losses, weights, slopes, strict=True
    ):
        low, high = loss.slope_limits(sample.targets)
        rooms.append(np.clip(np.minimum(a - low, high - a), 0, np.sqrt(sample.mean(a * a))))
        roots.append(np.sqrt(weight * sample.weights_of(slice(None)) * rooms[-1]))
        parts = [rows[:, np.flatnonzero(is_noise[:n])] for _, rows in sample.chunks()]
        block = np.vstack([part.toarray() if sparse.issparse(part) else part for part in parts])
        blocks.append(np.hstack([block, np.ones((len(a), int(is_noise[n:].sum())))]))
    room, root = np.concatenate(rooms), np.concatenate(roots)
    scaled = root[:, None] * np.vstack(blocks)
    lengths = linalg.norm(scaled, axis=0)
    lengths[lengths == 0] = 1
    if not np.isfinite(lengths).all():
        return None
    # The least change, measured against each slope's room, that cancels those sums.
    moves = linalg.lstsq((scaled / lengths).T, -totals.sums[is_noise] / lengths, cond=1e-13)[0]
    changes = np.divide(room * moves, root, out=np.zeros(len(room)), where=root > 0)
    if not (np.abs(changes) <= room / 2).all():
        return None
    lows = np.split(changes, np.cumsum(list(map(len, slopes)))[:-1])
    pairs = [Pair(a, low) for a, low in zip(slopes, lows, strict=True)]
    high_size, low_size = weights @ np.sqrt(
        [
            [s.mean(part * part) for part in pair]
            for s, pair in zip(program.samples, pairs, strict=True)
        ]
    )
    return (pairs, float(low_size)) if low_size <= NOISE * high_size else None
