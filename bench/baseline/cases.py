"""The problems, by name. They use only names that every release has."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import fsopt
from fsopt import Box, ElasticNetBall, L1Ball, L2Ball, Risk, Simplex, models
from fsopt.losses import Huber, Quantile

Cases = Iterator[tuple[str, Callable[[], Any]]]

# Every case gives its tolerance, so that a change of the default does not show as one of speed.
TOLERANCE = {"tol": 1e-6, "rtol": 1e-9}
MOST_PASSES = 5000
RAW = np.logspace(-3, 5, 7)  # sizes of columns


def all_cases(folder: Path) -> dict[str, Callable[[], Any]]:
    """A name that ends in a method's, after a colon, runs that method and not "auto"."""
    groups = _constrained, _regularized, _raw, _robust, _quadratic, _awkward, _others
    return {name: build for group in groups for name, build in group(folder)}


@cache
def _read(folder: Path, name: str) -> tuple[Any, Any]:
    files = {"news20": "news20_tfidf.binary", "ijcnn1": "ijcnn1_cont12", "dna": "dna.scale"}
    files |= {"heart": "heart_scale", "abalone": "abalone_scale"}
    return fsopt.read_libsvm(folder / f"{files.get(name, name)}.xz")


def _on(folder: Path, model: Any, name: str, **arguments: Any) -> Callable[[], Any]:
    return lambda: model(*_read(folder, name), **arguments)


def _regression(X: Any, y: Any, loss: Any, **arguments: Any) -> Any:
    return fsopt.RegularizedProblem(Risk(X, y, loss=loss), intercept=True, **arguments)


def _capped(X: Any, y: Any, domain: Any, loss: str) -> Any:
    missed, alarms = (Risk(X[y == sign], y[y == sign], loss=loss) for sign in (1, -1))
    return fsopt.ConstrainedProblem(missed, [alarms <= 0.3], domain=domain, intercept=True)


def _equal_means(X: Any, y: Any) -> Any:
    group = X[:, [1]].toarray().ravel() > 0
    contrast = np.where(group, 1 / group.mean(), -1 / (~group).mean())
    ties = [Risk(X, sign * contrast, loss="linear") <= 0 for sign in (1, -1)]
    return fsopt.ConstrainedProblem(Risk(X, y, loss="logistic"), ties, l2=1e-3, intercept=True)


def _groups(X: Any, y: Any) -> Any:
    return models.group_risk(X, y, np.arange(len(y)) % 12, level=0.45, radius=10, intercept=True)


def _constrained(folder: Path) -> Cases:
    on = partial(_on, folder, models.neyman_pearson)
    for name in "a9a", "w8a", "news20", "heart", "mushrooms":
        yield f"cap {name}", on(name, level=0.1, radius=5)
    yield "cap a9a tight", on("a9a", level=0.01, radius=5)
    yield "cap a9a:in-ls", on("a9a", level=0.1, radius=5)
    yield "cap w8a infeasible", on("w8a", level=0.01, radius=5)
    yield "cap a9a hinge", on("a9a", level=0.2, radius=5, loss="hinge")
    yield "cap a9a logistic", on("a9a", level=0.3, radius=5, loss="logistic")
    yield "cap ijcnn1 intercept", on("ijcnn1", level=0.1, radius=5, intercept=True)
    yield "cap mushrooms wide hinge", on("mushrooms", level=0.05, radius=100, loss="hinge")
    yield "groups heart", _on(folder, _groups, "heart")
    yield "equality heart", _on(folder, _equal_means, "heart")
    domains = {"l1 ball": L1Ball(3), "box": Box(-0.5, 0.5), "net ball": ElasticNetBall(1, 3)}
    for name, domain in domains.items():
        for loss in "logistic", "hinge":
            yield (
                f"cap heart {name} {loss}",
                _on(folder, _capped, "heart", domain=domain, loss=loss),
            )


def _regularized(folder: Path) -> Cases:
    svm, net = partial(_on, folder, models.svm), partial(_on, folder, models.elastic_net)
    yield "svm a9a", svm("a9a", l2=1e-4)
    yield "svm news20", svm("news20", l2=1e-4, intercept=False)
    yield "svm a9a:newton", svm("a9a", l2=1e-4)
    yield "svm heart l1", svm("heart", l2=0, l1=0.01)
    yield "svm mushrooms l1", svm("mushrooms", l2=0, l1=1e-3)
    yield "logistic a9a", svm("a9a", l2=3e-5, loss="logistic")
    yield "logistic a9a l1", svm("a9a", l2=0, l1=5e-3, loss="logistic")
    yield "logistic news20:newton", svm("news20", l2=5e-5, loss="logistic")
    yield "logistic ijcnn1 free", svm("ijcnn1", l2=0, loss="logistic")
    yield "squared hinge w8a:newton", svm("w8a", l2=1e-5, loss="squared_hinge")
    yield "tall logistic", _tall
    yield "net abalone", net("abalone", l1=0.01, l2=1e-3)
    yield "ridge news20:newton", net("news20", l1=0, l2=5e-5)
    yield "net news20", net("news20", l1=2e-4, l2=1e-4, intercept=False)
    yield "net dna simplex", net("dna", l1=0, l2=0, domain=Simplex())
    yield "quantile abalone", _on(folder, _regression, "abalone", loss=Quantile(0.9))
    yield "huber abalone l1", _on(folder, _regression, "abalone", loss="huber", l1=0.01)


def _tall() -> Any:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(13_000, 200)) + rng.normal(size=(13_000, 1))
    return models.svm(
        X, X[:, :20].sum(axis=1) > 8 * rng.normal(size=len(X)), l2=1e-6, loss="logistic"
    )


def _raw(folder: Path) -> Cases:
    def on(model: Any, name: str, **arguments: Any) -> Callable[[], Any]:
        def build() -> Any:
            with np.load(folder / "raw_tables.npz") as tables:
                return model(tables[f"{name}_X"], tables[f"{name}_y"], **arguments)

        return build

    for name in "volat", "produc", "meats", "fatalities", "caschool":
        yield f"raw {name} squares", on(_regression, name, loss="squared")
        yield f"raw {name} ridge quantile", on(_regression, name, loss=Quantile(0.9), l2=1e-3)
    for name in "driving", "produc":
        yield f"raw {name} quantile", on(_regression, name, loss=Quantile(0.9))
    yield (
        "raw caschool open box",
        on(_regression, "caschool", loss="squared", domain=Box(0, np.inf)),
    )
    yield "raw caschool non-negative", on(_regression, "caschool", loss="squared", domain=Box(0, 9))
    for name in "caschool_classes", "states_war_classes":
        short = name.partition("_")[0]
        cap = partial(on, models.neyman_pearson, name, level=0.2, radius=1, intercept=True)
        yield f"raw {short} cap", cap()
        yield f"raw {short} cap hinge", cap(loss="hinge")
        yield f"raw {short} svm", on(models.svm, name, l2=1e-3)
        yield f"raw {short} logistic l1", on(models.svm, name, l2=0, l1=1e-3, loss="logistic")
        yield f"raw {short} dro", on(models.dro, name, penalty=1, l2=1e-3, intercept=True)
        yield f"raw {short} auc", on(models.auc, name, domain=L1Ball(1))


def _robust(folder: Path) -> Cases:
    dro = partial(_on, folder, models.dro)
    yield "dro a9a", dro("a9a", penalty=1, l2=1e-3)
    yield "dro a9a:newton", dro("a9a", penalty=1, l2=1e-3)
    yield "dro mushrooms:newton", dro("mushrooms", penalty=0.1, l2=1e-3, intercept=True)
    yield "dro heart l1", dro("heart", penalty=1, l2=0, l1=0.01, intercept=True)
    yield "dro heart small penalty", dro("heart", penalty=1e-3, l2=1e-2, intercept=True)
    yield "dro heart logistic", dro("heart", penalty=10, l2=1e-3, loss="logistic")
    yield "dro heart free", dro("heart", penalty=10, l2=0, loss="squared_hinge")


def _quadratic(folder: Path) -> Cases:
    def portfolio(unit: float, days: int, **arguments: Any) -> Callable[[], Any]:
        def build() -> Any:
            with np.load(folder / "ff25_daily_returns.npz") as sets:
                returns = np.hstack([sets[name] for name in ("Europe_ME", "Japan_OP")])
            return models.mean_variance(unit * returns[-days:], **arguments)

        return build

    yield "auc a9a", _on(folder, models.auc, "a9a", domain=L2Ball(10))
    yield "auc a9a l1 ball", _on(folder, models.auc, "a9a", domain=L1Ball(1))
    yield "auc news20", _on(folder, models.auc, "news20", domain=L2Ball(10))
    yield "auc heart box", _on(folder, models.auc, "heart", domain=Box(0, 0.1))
    yield "portfolio free", portfolio(1, 7240)
    yield "portfolio simplex", portfolio(1, 7240, domain=Simplex())
    yield "portfolio capped", portfolio(0.01, 2000, risk_aversion=5, domain=Simplex(0.1))
    yield "portfolio long", portfolio(1, 2000, risk_aversion=0.1, domain=Box(0, np.inf))
    yield "portfolio singular", portfolio(1, 30, domain=Box(-1, 1))


def _gain_under_a_cap(seed: int, n_rows: int, scales: Any, **arguments: Any) -> Any:
    """A linear objective on raw columns, and a Huber loss capped near its value at a point."""
    rng = np.random.default_rng(seed)
    gain = Risk(rng.normal(size=(3, 7)) * RAW, rng.normal(size=3), loss="linear")
    X, y = rng.normal(size=(n_rows, 7)) * scales, rng.normal(size=n_rows)
    misses = np.abs(y - X @ rng.normal(scale=0.3, size=7))
    level = 1.3 * np.mean(np.where(misses < 0.1, misses**2 / 2, 0.1 * misses - 0.005))
    cap = Risk(X, y, loss=Huber(0.1)) <= level
    return fsopt.ConstrainedProblem(gain, [cap], intercept=True, **arguments)


def _tiny_ridge() -> Any:
    rng = np.random.default_rng(0)
    Z = np.round(4 * rng.normal(size=(120, 4))) / 4
    y, hot = Z @ [1, 2, 0, 1] + rng.normal(size=120) > 0, np.eye(4)[rng.integers(4, size=120)]
    return models.svm(np.c_[Z[:, 1:], 2e6 + 1e6 * Z[:, 0], hot], y, l2=1e-13)


def _narrow_huber(X: Any, y: Any) -> Any:
    return _regression(X, 1e5 * y, Huber(0.01), l2=1e-9)


def _many_groups(X: Any, y: Any) -> Any:
    X, y = X[:600], y[:600]
    return models.group_risk(X, y, np.arange(600) % 60, level=0.06, radius=15)


def _many_assets() -> Any:
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(250, 5)) @ rng.normal(size=(5, 600)) + rng.normal(0.1, 1, (250, 600))
    return models.mean_variance(returns, risk_aversion=0.01, domain=Box(-1, 1))


def _awkward(folder: Path) -> Cases:
    yield "curved boundary", partial(_gain_under_a_cap, 9, 12, 1, domain=ElasticNetBall(0.05, 1))
    yield "three rows", partial(_gain_under_a_cap, 20, 3, RAW, l2=1)
    yield "tiny ridge", _tiny_ridge
    yield "narrow huber", _on(folder, _narrow_huber, "abalone")
    yield "many groups", _on(folder, _many_groups, "news20")
    yield "many assets", _many_assets
    yield "wide groups w8a", _on(folder, _groups, "w8a")


def _others(folder: Path) -> Cases:
    rng = np.random.default_rng(0)
    edges, moves = rng.uniform(-1, 1, (100, 500)), rng.dirichlet(np.ones(200), 200)
    features, matrices = rng.normal(size=(200, 30)), rng.normal(size=(60, 6, 5))
    rows, cols = np.nonzero(rng.random((12, 12)) < 0.5)
    values = np.outer(*rng.normal(size=(2, 12)))[rows, cols]

    def chain(model: Any) -> Any:
        with np.load(folder / "ocr_letters.npz") as words:
            offsets = words["offsets"][:9]
            return model(words["X"][: offsets[-1]], words["y"][: offsets[-1]], offsets, l2=1)

    yield "policy", lambda: models.policy_evaluation(features, moves, moves[0], discount=0.9)
    yield "lpboost", lambda: models.lpboost(edges, entropy=0.01, cap=0.02)
    yield "completion", lambda: models.uniform_completion(rows, cols, values, (12, 12), radius=3)
    yield "nuclear svm", lambda: models.nuclear_svm(matrices, matrices[:, 0, 0] > 0, radius=1)
    yield "f1 heart", _on(folder, models.f1_svm, "heart", l2=1e-3)
    yield "multiclass dna", _on(folder, models.multiclass_svm, "dna", radius=1)
    yield "crf letters", partial(chain, models.chain_crf)
    yield "m3n letters", partial(chain, models.chain_m3n)
