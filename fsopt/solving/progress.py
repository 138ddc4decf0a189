"""The progress bar of `solve(verbose=True)`."""

import math
import sys

from fsopt.solving.result import Record


class ProgressBar:
    """Fills as the gap shrinks from its first finite value to the tolerance, on a log scale."""

    def __init__(self) -> None:
        from tqdm import tqdm  # slow to import

        self._first_gap = math.inf
        self._bar = tqdm(
            total=100, file=sys.stderr, miniters=0, bar_format="{bar:24} {elapsed}  {desc}"
        )

    def show(self, record: Record, allowed_gap: float) -> None:
        gap, goal = max(record.gap, record.violation), max(allowed_gap, 1e-16)
        if self._first_gap == math.inf:
            self._first_gap = gap
        share = 1.0 if gap <= goal else 0.0
        if goal < gap < self._first_gap < math.inf:
            share = math.log(self._first_gap / gap) / math.log(self._first_gap / goal)
        text = f"objective {record.objective:.7g}  gap {record.gap:.1e}"
        if record.violation > 0:
            text += f"  violation {record.violation:.1e}"
        self._bar.set_description_str(f"{text}  passes {record.passes:.0f}", refresh=False)
        self._bar.update(int(100 * share) - self._bar.n)

    def close(self) -> None:
        self._bar.close()
