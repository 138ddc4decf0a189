"""The peers of each cell. They get the layout of the matrix that they like best."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from bench.grid.cells import Cell
from bench.harness import Contender, half_decades

MOST_ITERATIONS = 100_000
# LIBLINEAR penalises its intercept, by less as this grows.
INTERCEPT_SCALING = 100
FEW_COLUMNS = 1000


def peers_of(cell: Cell) -> Iterator[Contender[Cell, Any]]:
    """The likeliest to be fastest come first."""
    for name, package, solve, loosest in _candidates(cell):
        threads = (
            (None,) if name in ("LIBLINEAR", "LIBLINEAR, dual", "celer", "skglm") else (1, None)
        )
        skipped = "" if find_spec(package.partition(".")[0]) else "not installed"
        if not skipped:
            import_module(package)  # off every clock and limit
        is_long = cell.loss == "hinge" and not sparse.issparse(cell.table.X)
        yield Contender(name, solve, half_decades(loosest, 1e-11), is_long, threads, skipped)


def _candidates(cell: Cell) -> Iterator[tuple[str, str, Any, float]]:
    is_narrow = cell.table.X.shape[1] <= FEW_COLUMNS
    if is_narrow and cell.loss != "hinge" and not cell.is_path:
        yield "glum", "glum", _glum, 1e-2
    if cell.loss == "hinge":
        yield "LIBLINEAR", "sklearn.svm", _svm, 1
        if is_narrow or not sparse.issparse(cell.table.X):
            yield "ReHLine", "rehline", _rehline, 1e-1
    elif cell.loss == "logistic" and cell.C:
        yield "L-BFGS", "sklearn.linear_model", partial(_logistic, solver="lbfgs"), 1e-3
        yield "LIBLINEAR", "sklearn.linear_model", partial(_logistic, solver="liblinear"), 1e-1
        yield (
            "LIBLINEAR, dual",
            "sklearn.linear_model",
            partial(_logistic, solver="liblinear", dual=True),
            1,
        )
        yield "Newton-CG", "sklearn.linear_model", partial(_logistic, solver="newton-cg"), 1e-3
        if is_narrow:
            yield (
                "Newton-Cholesky",
                "sklearn.linear_model",
                partial(_logistic, solver="newton-cholesky"),
                1e-2,
            )
    elif cell.loss == "logistic":
        yield "skglm", "skglm", _skglm_logistic, 1e-3
        yield (
            "LIBLINEAR",
            "sklearn.linear_model",
            partial(_logistic, solver="liblinear", l1_ratio=1),
            1e-1,
        )
        if not cell.intercept:
            yield "celer", "celer", _celer_logistic, 1e-1
    elif cell.is_path:
        yield "celer", "celer", _celer_path, 1e-2
        yield "scikit-learn", "sklearn.linear_model", _sklearn_path, 1e-2
    else:
        if is_narrow and not sparse.issparse(cell.table.X):
            gram = partial(_elastic_net, "sklearn.linear_model", precompute=True)
            yield "scikit-learn, Gram", "sklearn.linear_model", gram, 1e-1
        yield "skglm", "skglm", partial(_elastic_net, "skglm"), 1e-2
        yield "celer", "celer", partial(_elastic_net, "celer"), 1e-1
        yield (
            "scikit-learn",
            "sklearn.linear_model",
            partial(_elastic_net, "sklearn.linear_model"),
            1,
        )


def _answer(model: Any) -> np.ndarray:
    return np.append(model.coef_, model.intercept_)[None]


def _svm(cell: Cell, tol: float) -> np.ndarray:
    from sklearn.svm import LinearSVC

    limits = {"tol": tol, "max_iter": MOST_ITERATIONS, "random_state": 0}
    model = LinearSVC(
        C=1 / (cell.l2 * len(cell.table.y)), loss="hinge", fit_intercept=False, **limits
    )
    return _answer(model.fit(cell.table.X, cell.table.y))


def _rehline(cell: Cell, tol: float) -> np.ndarray:
    from rehline import plqERM_Ridge

    C = 1 / (cell.l2 * len(cell.table.y))
    model = plqERM_Ridge({"name": "svm"}, C=C, tol=tol, max_iter=MOST_ITERATIONS)
    return np.append(model.fit(cell.table.X, cell.table.y).coef_, 0.0)[None]


def _logistic(cell: Cell, tol: float, **options: Any) -> np.ndarray:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(
        C=cell.C or 1 / (cell.l1s[0] * len(cell.table.y)),
        fit_intercept=cell.intercept,
        intercept_scaling=INTERCEPT_SCALING,
        tol=tol,
        max_iter=1000,
        random_state=0,
        **options,
    )
    return _answer(model.fit(cell.table.X, cell.table.y))


def _skglm_logistic(cell: Cell, tol: float) -> np.ndarray:
    from skglm import SparseLogisticRegression

    model = SparseLogisticRegression(
        alpha=cell.l1s[0], tol=tol, fit_intercept=cell.intercept, max_iter=100
    )
    return _answer(model.fit(_as_matrix(cell), cell.table.y))


def _celer_logistic(cell: Cell, tol: float) -> np.ndarray:
    from celer import celer_path

    alphas = cell.l1s * len(cell.table.y)
    x = celer_path(_as_matrix(cell), cell.table.y, "logreg", alphas=alphas, tol=tol, use_PN=True)[1]
    return np.append(x, 0.0)[None]


def _elastic_net(module: str, cell: Cell, tol: float, **options: Any) -> np.ndarray:
    """These minimise half of fsopt's objective."""
    total, kinds = cell.l1s[0] + cell.l2, import_module(module)
    terms = {"alpha": total / 2, "fit_intercept": cell.intercept, "tol": tol, "max_iter": 1000}
    model = (
        kinds.ElasticNet(l1_ratio=cell.l1s[0] / total, **terms)
        if cell.l2
        else kinds.Lasso(**terms, **options)
    )
    if hasattr(model, "copy_X") and not cell.intercept:  # it centres a dense matrix in place
        model.copy_X = False
    return _answer(model.fit(_as_matrix(cell), cell.table.y))


def _sklearn_path(cell: Cell, tol: float) -> np.ndarray:
    from sklearn.linear_model import lasso_path

    limits = {"tol": tol, "max_iter": MOST_ITERATIONS, "copy_X": False}
    x = lasso_path(_as_matrix(cell), cell.table.y, alphas=cell.l1s / 2, **limits)[1]
    return np.column_stack([x.T, np.zeros(len(cell.l1s))])


def _celer_path(cell: Cell, tol: float) -> np.ndarray:
    from celer import celer_path

    x = celer_path(
        _as_matrix(cell), cell.table.y, "lasso", alphas=cell.l1s / 2, tol=tol, prune=True
    )[1]
    return np.column_stack([x.T, np.zeros(len(cell.l1s))])


def _glum(cell: Cell, tol: float) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    is_squared, total = cell.loss == "squared", cell.l1s[0] + cell.l2
    model = GeneralizedLinearRegressor(
        family="normal" if is_squared else "binomial",
        alpha=total / 2 if is_squared else total,
        l1_ratio=cell.l1s[0] / total,
        fit_intercept=cell.intercept,
        gradient_tol=tol,
        max_inner_iter=2000,  # on dependent columns, its default takes minutes
    )
    return _answer(model.fit(_as_matrix(cell), cell.table.y if is_squared else cell.table.y > 0))


def _as_matrix(cell: Cell) -> Any:
    X = cell.table.by_columns
    return sparse.csc_matrix(X) if sparse.issparse(X) else X
