"""Times fsopt, LIBLINEAR and ReHLine on linear SVMs, from arrays in memory to accuracy 1e-6."""

import numpy as np

from bench.harness import half_decades
from bench.regularized.comparison import Comparison, Instance, Vector, peer

MOST_ITERATIONS = 1_000_000


def hinge_risk(y: Vector, scores: Vector) -> float:
    return float(np.maximum(1 - y * scores, 0).mean())


def cost(instance: Instance) -> float:
    """The C of C * (the sum of the losses) + |x|^2 / 2."""
    return 1 / (instance.l2 * len(instance.y))


def liblinear(instance: Instance, tolerance: float) -> Vector:
    from sklearn.svm import LinearSVC

    model = LinearSVC(
        C=cost(instance),
        loss="hinge",
        dual=True,
        fit_intercept=False,
        tol=tolerance,
        max_iter=MOST_ITERATIONS,
        random_state=0,
    )
    return model.fit(instance.X, instance.y).coef_.ravel()


def rehline(instance: Instance, tolerance: float) -> Vector:
    from rehline import plqERM_Ridge

    model = plqERM_Ridge({"name": "svm"}, C=cost(instance), tol=tolerance, max_iter=MOST_ITERATIONS)
    return model.fit(instance.X, instance.y).coef_


PEERS = {
    "liblinear": peer("LIBLINEAR", "sklearn", liblinear, half_decades(1, 1e-7)),
    "rehline": peer("ReHLine", "rehline", rehline, half_decades(1e-1, 1e-8)),
}
SVM = Comparison("svm", hinge_risk, PEERS, ["scikit-learn", "rehline"])

if __name__ == "__main__":
    SVM.main(["a9a", "w8a", "news20"], l2=1e-4)
