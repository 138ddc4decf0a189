"""Who runs, and over which tolerances."""

from importlib.util import find_spec

import fsopt
from bench.harness import Contender, Limits, half_decades
from bench.neyman_pearson import peers
from bench.neyman_pearson.instance import Answer, Instance

ACCURACY = 1e-6
PEER_KEYS = ("slsqp", "multipliers", "clarabel")
# NumPy and SciPy each bring a pool of BLAS threads, and on short vectors these can cost time.
BLAS_THREADS = (1, None)


def am_fls(instance: Instance, tolerance: float) -> Answer:
    result = fsopt.solve(instance.problem(), method="am-fls", tol=tolerance)
    return Answer(result.x, result.passes)


FSOPT = Contender("fsopt, am-fls", am_fls, [ACCURACY])


def peers_for(instance: Instance, limits: Limits) -> dict[str, Contender[Instance, Answer]]:
    columns = instance.X.shape[1]
    workspace = peers.slsqp_workspace_bytes(columns)
    too_large = f"its dense workspace needs {workspace / 1e9:.3g} GB"
    return {
        "slsqp": Contender(
            "SLSQP",
            peers.slsqp,
            half_decades(1e-4, 1e-13),
            isolated=columns > peers.MANY_COLUMNS,
            blas_threads=BLAS_THREADS,
            skipped=too_large if workspace > limits.bytes else "",
        ),
        "multipliers": Contender(
            "Multipliers, L-BFGS-B",
            peers.method_of_multipliers,
            half_decades(1e-2, 1e-8),
            blas_threads=BLAS_THREADS,
        ),
        "clarabel": Contender(
            "CVXPY, Clarabel",
            peers.cvxpy_clarabel,
            [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10],
            isolated=True,
            skipped="" if find_spec("cvxpy") else "pip install cvxpy",
        ),
    }
