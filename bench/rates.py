"""True rates on held-out rows: FairClassifier beside fairlearn, and knots beside two peers."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_curve
from sklearn.preprocessing import StandardScaler

import fsopt
from bench.harness import DataFolder, add_data_option, print_heading, print_table, timed
from bench.harness.tables import MOST_CATEGORIES, read_frame
from fsopt.estimators import FairClassifier, NeymanPearsonClassifier

BOUND, ALPHA, TRAINING = 0.02, 0.01, 0.6
ADULT_UNUSED = ["split", "fnlwgt", "education", "native_country"]

# A table, its target and its groups.
FAIRNESS = [
    ("adult", "income", "sex"),
    ("adult", "income", "race"),
    ("AER/HealthInsurance", "insurance", "ethnicity"),
    ("carData/Arrests", "released", "colour"),
    ("Ecdat/Benefits", "ui", "sex"),
    ("wooldridge/k401ksubs", "pira", "marr"),
    ("modeldata/wa_churn", "churn", "senior_citizen"),
    ("DAAG/monica", "outcome", "sex"),
    ("AER/HMDA", "deny", "afam"),
    ("Ecdat/DoctorContacts", "physlim", "sex"),
    ("modeldata/credit_data", "Status", "Records"),
    ("AER/CollegeDistance", "income", "ethnicity"),
]
# A table and its target. The rarer label is the one to detect.
DETECTION = [
    ("adult", "income"),
    ("ijcnn1", "label"),
    ("DAAG/spam7", "yesno"),
    ("modeldata/mlc_churn", "churn"),
    ("modeldata/credit_data", "Status"),
    ("wooldridge/k401ksubs", "pira"),
    ("openintro/email", "spam"),
    ("modeldata/wa_churn", "churn"),
    ("modeldata/cells", "class"),
    ("ISLR/Default", "default"),
    ("survival/nafld1", "status"),
    ("AER/HMDA", "deny"),
]


def read(folder: DataFolder, name: str, target: str, groups: str | None = None) -> Any:
    """The features, without the groups; whether a row has the rarer label; and the groups."""
    if name == "adult":
        frame = pd.read_csv(folder.file("adult.csv")).drop(columns=ADULT_UNUSED)
    elif name == "ijcnn1":
        X, y = fsopt.read_libsvm(folder.file(name))
        frame = pd.DataFrame(X.toarray()).assign(label=y)
    else:
        frame = read_frame(name).dropna()
    y = (frame[target] == frame[target].value_counts().idxmin()).to_numpy(dtype=bool)
    members = frame[groups].astype(str).to_numpy(dtype=str) if groups else None
    frame = frame.drop(columns=[target, groups] if groups else target)
    texts = frame.select_dtypes(exclude="number").nunique()
    frame = frame.drop(columns=texts.index[texts > MOST_CATEGORIES])
    return np.ascontiguousarray(pd.get_dummies(frame).to_numpy(dtype=float)), y, members


def splits(n_rows: int, count: int) -> Iterator[list[np.ndarray]]:
    for seed in range(count):
        yield np.split(np.random.default_rng(seed).permutation(n_rows), [int(TRAINING * n_rows)])


def accuracy_and_gap(chances: Any, y: Any, groups: Any, constraint: str) -> tuple[float, float]:
    """A randomised classifier is judged by its chance of calling each row positive."""
    sides = [np.ones(len(y), bool)] if constraint == "demographic_parity" else [y, ~y]
    gaps = [np.ptp(pd.Series(chances[side]).groupby(groups[side]).mean()) for side in sides]
    return 100 * float(np.where(y, chances, 1 - chances).mean()), float(max(gaps))


def fit_ours(X: Any, y: Any, groups: Any, constraint: str) -> Callable[[Any], Any]:
    model = FairClassifier(constraint=constraint, bound=BOUND).fit(X, y, sensitive_features=groups)
    return lambda rows: model.predict(rows).astype(float)


def fit_fairlearn(X: Any, y: Any, groups: Any, constraint: str) -> Callable[[Any], Any]:
    from fairlearn import reductions

    # Its bound is between a group and the whole. With two groups, this makes it the same as ours.
    shares = np.unique(groups, return_counts=True)[1] / len(groups)
    kinds = {"demographic_parity": "DemographicParity", "equalized_odds": "EqualizedOdds"}
    moment = getattr(reductions, kinds[constraint])(difference_bound=BOUND * max(*shares, 0.5))
    scaler = StandardScaler().fit(X)
    model = reductions.ExponentiatedGradient(LogisticRegression(max_iter=1000), moment)
    model.fit(scaler.transform(X), y.astype(int), sensitive_features=groups)
    return lambda rows: np.asarray(model._pmf_predict(scaler.transform(rows)))[:, 1]


def fairness_figures(fit: Any, table: Any, constraint: str, n_splits: int) -> np.ndarray:
    """The mean accuracy, gap and seconds."""
    (X, y, groups), figures = table, []
    for train, test in splits(len(y), n_splits):
        seconds, chances = timed(lambda rows=train: fit(X[rows], y[rows], groups[rows], constraint))
        figures.append(
            [*accuracy_and_gap(chances(X[test]), y[test], groups[test], constraint), seconds]
        )
    return np.mean(figures, axis=0)


def compare_fairness(folder: DataFolder, n_splits: int) -> None:
    for constraint in "demographic_parity", "equalized_odds":
        labels, figures = [], []
        for name, target, groups in FAIRNESS:
            table = read(folder, name, target, groups)
            both = [
                fairness_figures(f, table, constraint, n_splits) for f in (fit_ours, fit_fairlearn)
            ]
            labels.append(f"{name.rpartition('/')[2]}, by {groups}")
            figures.append(np.column_stack(both).ravel())
        print(f"{constraint}; each pair is fsopt, then fairlearn.\n")
        rows = zip([*labels, "Mean"], [*figures, np.mean(figures, axis=0)], strict=True)
        print_table(
            ["Table", "Accuracy, %", "Gap", "Seconds"],
            [
                [
                    label,
                    "{:.2f}, {:.2f}".format(*f),
                    "{2:.3f}, {3:.3f}".format(*f),
                    "{4:.2f}, {5:.2f}".format(*f),
                ]
                for label, f in rows
            ],
        )


def fit_logistic(X: Any, y: Any) -> Callable[[Any], Any]:
    scaler = StandardScaler().fit(X)
    model = LogisticRegression(max_iter=1000).fit(scaler.transform(X), y)
    return lambda rows: model.decision_function(scaler.transform(rows))


DETECTORS: dict[str, Callable[[Any, Any], Callable[[Any], Any]]] = {
    "Logistic": fit_logistic,
    "fsopt": lambda X, y: NeymanPearsonClassifier(alpha=ALPHA).fit(X, y).decision_function,
    "knots=10": lambda X, y: (
        NeymanPearsonClassifier(alpha=ALPHA, knots=10).fit(X, y).decision_function
    ),
    "Boosted trees": lambda X, y: (
        HistGradientBoostingClassifier(max_depth=4, random_state=0).fit(X, y).decision_function
    ),
}


def detection(fit: Any, X: Any, y: Any, n_splits: int) -> float:
    """Every model is cut where its held-out rows have 1% false alarms, so that they compare."""
    found = []
    for train, test in splits(len(y), n_splits):
        alarms, hits, _ = roc_curve(y[test], fit(X[train], y[train])(X[test]))
        found.append(100 * hits[alarms <= ALPHA].max())
    return float(np.mean(found))


def compare_detection(folder: DataFolder, n_splits: int) -> None:
    rows: list[list[Any]] = []
    for name, target in DETECTION:
        X, y, _ = read(folder, name, target)
        found = [detection(fit, X, y, n_splits) for fit in DETECTORS.values()]
        rows.append([name.rpartition("/")[2], *found])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    print("Per cent of held-out positives that are detected at 1% false alarms.\n")
    print_table(["Table", *DETECTORS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {"fairness": compare_fairness, "detection": compare_detection}
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--splits", type=int, default=3)
    add_data_option(parser)
    arguments = parser.parse_args()
    print_heading("True rates", ["scikit-learn", "fairlearn"])
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        parts[part](DataFolder.find(arguments.data), arguments.splits)


if __name__ == "__main__":
    main()
