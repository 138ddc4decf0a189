"""Times fsopt, celer, skglm and scikit-learn on the elastic net, to accuracy 1e-6.

The peers get the matrix in CSC form, and fsopt gets CSR. Warm-up runs absorb skglm's compilation.
"""

from functools import partial
from importlib import import_module

import numpy as np

from bench.harness import half_decades
from bench.regularized.comparison import Comparison, Instance, Vector, peer


def squared_risk(y: Vector, scores: Vector) -> float:
    return float(np.mean((y - scores) ** 2))


def fit(module: str, instance: Instance, tolerance: float) -> Vector:
    """All three peers minimise half of fsopt's objective, through the same interface."""
    total = instance.l1 + instance.l2
    model = import_module(module).ElasticNet(
        alpha=total / 2,
        l1_ratio=instance.l1 / total,
        fit_intercept=False,
        tol=tolerance,
        max_iter=10_000,
    )
    if hasattr(model, "copy_X"):
        model.copy_X = False
    return model.fit(instance.X_csc, instance.y).coef_


PEERS = {
    key: peer(key, module.partition(".")[0], partial(fit, module), half_decades(loosest, 1e-10))
    for key, module, loosest in [
        ("celer", "celer", 1e-1),
        ("skglm", "skglm", 1e-3),
        ("scikit-learn", "sklearn.linear_model", 1e-1),
    ]
}
ELASTIC_NET = Comparison("elastic_net", squared_risk, PEERS, list(PEERS))

if __name__ == "__main__":
    ELASTIC_NET.main(["news20"], l2=1e-4, l1=2e-4)
