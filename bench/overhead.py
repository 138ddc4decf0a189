"""Times what does not shrink with the data: a 500 by 30 problem beside SLSQP, and the import."""

import os
import statistics
import subprocess
import sys
import tempfile

import numpy as np

from bench import harness
from bench.harness import Limits, Race
from bench.neyman_pearson.contenders import ACCURACY, FSOPT, peers_for
from bench.neyman_pearson.instance import Answer, Instance

SHAPE = (500, 30)
SEPARATIONS = (0.25, 0.3, 0.4, 0.5)  # of the classes' means from zero, in every column
IMPORTS = 7
SCIPY = "import numpy, scipy.sparse, scipy.linalg"
STATEMENTS = {
    "import fsopt": "import fsopt",
    "and all that a Neyman-Pearson solve loads": (
        "import fsopt; fsopt.solve(fsopt.models.neyman_pearson("
        "[[1.0], [-1.0]], [1, 0], level=0.1, radius=1))"
    ),
}


def race_small(seed: int, separation: float) -> list[object]:
    rng = np.random.default_rng(seed)
    y = rng.choice([-1.0, 1.0], SHAPE[0])
    instance = Instance(rng.normal(size=SHAPE) + separation * y[:, None], y, 0.1, 5.0)
    optimum = instance.verified_bound().optimum
    race: Race[Instance, Answer] = Race(
        instance, instance, lambda found: instance.error(found.x, optimum), ACCURACY, runs=51
    )
    slsqp = race.run(peers_for(instance, Limits())["slsqp"])
    ours, (theirs,) = harness.in_turns(race.run(FSOPT), [slsqp])
    milliseconds = 1e3 * ours.seconds, 1e3 * theirs.seconds
    return [separation, optimum, *milliseconds, theirs.seconds / ours.seconds]


def seconds_after_scipy(statement: str) -> float:
    """In fresh processes with compiled bytecode, as an installed package has."""
    program = f"{SCIPY}, time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        times = [
            float(subprocess.check_output([sys.executable, "-c", program], env=environment))
            for _ in range(1 + IMPORTS)
        ]
    return statistics.median(times[1:])


def main() -> None:
    harness.print_heading("Overhead")
    rows = [race_small(seed, separation) for seed, separation in enumerate(SEPARATIONS)]
    harness.print_table(["Separation", "Optimum", "fsopt, ms", "SLSQP, ms", "Speed-up"], rows)
    rows = [[name, 1e3 * seconds_after_scipy(each)] for name, each in STATEMENTS.items()]
    harness.print_table([f"After `{SCIPY}`", "ms"], rows)


if __name__ == "__main__":
    main()
