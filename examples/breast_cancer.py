"""Miss as few malignant tumours as possible, with false alarms on at most 5% of the benign ones.

Give a file name to also draw the README's picture, which needs matplotlib.
"""

import sys

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from fsopt.estimators import NeymanPearsonClassifier


def draw(scores: np.ndarray, is_malignant: np.ndarray, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.9), layout="constrained")
    axes, rng = figure.subplots(), np.random.default_rng(0)
    for height, colour in enumerate(["tab:blue", "tab:red"]):
        own = scores[is_malignant == height]
        axes.scatter(own, height + rng.uniform(-0.3, 0.3, len(own)), 14, colour, alpha=0.6, lw=0)
        flagged = f"{np.count_nonzero(own > 0)} of {len(own)} flagged"
        axes.annotate(flagged, (1.01, height), xycoords=("axes fraction", "data"), va="center")
    axes.axvline(0, color="black", lw=1)
    axes.set_yticks([0, 1], ["Benign", "Malignant"])
    axes.set_xlabel("Score of a tumour that the model has not seen; above 0 it is flagged")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


X, benign = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, benign == 0, random_state=0)

model = NeymanPearsonClassifier(alpha=0.05, delta=0.1, random_state=0).fit(X_train, y_train)
rates = model.error_rates(X_test, y_test)
print(f"On new rows: {rates.false_alarm_rate:.1%} false alarms, {rates.miss_rate:.1%} missed\n")
print(model.result_)
if len(sys.argv) > 1:
    draw(model.decision_function(X_test), y_test, sys.argv[1])
