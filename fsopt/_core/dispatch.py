"""Chooses, on import, the fastest build of the passes that this processor runs."""

import os

from fsopt._core.platform import RUNS_AVX2

USES_AVX2 = RUNS_AVX2 and not os.environ.get("FSOPT_NO_AVX2")

if USES_AVX2:
    from fsopt._core.passes_avx2 import Passes
else:
    from fsopt._core.passes import Passes

__all__ = ["USES_AVX2", "Passes"]
