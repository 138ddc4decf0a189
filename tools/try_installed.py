"""Runs the main job on two threads with the installed package. It needs nothing but fsopt."""

import sys
from pathlib import Path

import numpy as np

import fsopt
from fsopt._core.dispatch import USES_AVX2
from fsopt._core.platform import HAS_OPENMP

rng = np.random.default_rng(0)
y = rng.choice([-1, 1], 50_000)
X = rng.normal(size=(len(y), 40)) + 0.3 * y[:, None]
problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=5, intercept=True)
result = fsopt.solve(problem, method="am-fls", threads=2)
fsopt.verify(problem, result)
print(
    f"fsopt {fsopt.__version__}: {result.status}; OpenMP {bool(HAS_OPENMP)}, AVX2 {bool(USES_AVX2)}"
)
if not Path(fsopt.__file__).is_relative_to(sys.prefix):
    sys.exit(f"{fsopt.__file__} is not the installed package.")
if result.status != "optimal" or not HAS_OPENMP:
    sys.exit("The package must solve this problem, and have threads.")
if (maps := Path("/proc/self/maps")).exists():
    runtimes = {line.split()[-1] for line in maps.read_text().splitlines() if "omp" in line}
    runtimes = {each for each in runtimes if Path(each).name.startswith(("libgomp", "libomp"))}
    if not runtimes or not all(each.startswith(sys.prefix) for each in runtimes):
        sys.exit(f"The wheel must bring its own OpenMP, and this run used {runtimes or 'none'}.")
