"""Sizes beyond memory are refused before a large allocation, and no size that fits is."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt import models, primitives
from fsopt.data import limits
from tests.support.examples import certified, two_classes
from tests.support.recipes import RECIPES

X, y = two_classes(20, 4)


def widened(n_columns):
    rows = sparse.csr_array(X)
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (len(X), n_columns))


def identity(n):
    return sparse.eye_array(n, format="csr")


@contextmanager
def traced():
    """Yields a function that gives the most bytes allocated so far."""
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def limit_memory(monkeypatch):
    def limit(n_bytes):
        monkeypatch.setattr(limits, "memory_bytes", lambda: n_bytes)
        monkeypatch.setattr(limits, "ALWAYS_AVAILABLE_BYTES", 0)

    return limit


@pytest.mark.parametrize("n_columns", [10**13, 2**63 - 1])
@pytest.mark.parametrize("name", RECIPES)
def test_every_model_refuses_more_columns_than_any_machine_holds(name, n_columns):
    with pytest.raises(ValueError, match=r"(limit here is .* GB|at most 2,147,483,647); \w+"):
        RECIPES[name](widened(n_columns), y)


N = 20_000
EACH = np.arange(N)
TOO_LARGE = {
    r"The 1,000,000,000 rows of edges need at least 8 GB": lambda: models.lpboost(
        sparse.coo_array((10**9, 3)), entropy=1
    ),
    r"The 1,000,000,000 columns of X need at least 8 GB.*hash": lambda: primitives.rmatvec(
        widened(10**9), y
    ),
    r"10,000,000,000 entries of X, once copied .* 80 GB.*map the file": lambda: models.svm(
        np.broadcast_to(np.int8(1), (20, 5 * 10**8)), y, l2=1
    ),
    r"20,000 groups by 20,000 non-empty columns .* 6.4 GB.*merge": lambda: models.group_risk(
        identity(N), EACH % 2, EACH, level=1, radius=1
    ),
    r"20,000 classes of y by 20,000 rows .* not measurements": lambda: models.multiclass_svm(
        np.ones((N, 1)), EACH / 7, radius=1
    ),
    r"20 classes of y by 10,000,000 columns need at least 1.6 GB": lambda: models.multiclass_svm(
        widened(10**7), EACH[:20], radius=1
    ),
    r"7,000 classes of y by 1 columns, and their transitions": lambda: models.chain_crf(
        np.ones((7000, 1)), EACH[:7000], [0, 7000], l2=1
    ),
    r"shape \(100000000, 100000000\) need at least 3.2 GB": lambda: models.uniform_completion(
        [0], [0], [1.0], (10**8, 10**8), radius=1
    ),
    r"Dense transitions .* 1.6 GB.*as a sparse matrix": lambda: models.policy_evaluation(
        widened(10**7), np.eye(20), y, discount=0.5
    ),
}


@pytest.mark.parametrize(("message", "build"), TOO_LARGE.items(), ids=range(len(TOO_LARGE)))
def test_a_refusal_names_size_limit_and_remedy_and_allocates_little(message, build, limit_memory):
    limit_memory(10**9)
    with traced() as peak, pytest.raises(ValueError, match=message) as refusal:
        try:
            build()
        finally:
            assert peak() < 2e7
    assert "the limit here is 1 GB; " in str(refusal.value)


SOLVABLE = {
    **{name: lambda recipe=recipe: recipe(widened(10**5), y) for name, recipe in RECIPES.items()},
    "groups": lambda: models.group_risk(
        identity(3000), EACH[:3000] % 2, EACH[:3000] % 51, level=1, radius=1
    ),
    "groups on empty columns": lambda: models.group_risk(
        widened(10**5), y, EACH[:20], level=1, radius=1
    ),
    "classes": lambda: models.multiclass_svm(np.ones((300, 1)), EACH[:300], radius=1),
    "tags": lambda: models.chain_m3n(np.ones((4000, 1)), EACH[:4000] % 40, [0, 4000], l2=1),
}


@pytest.mark.parametrize("build", SOLVABLE.values(), ids=SOLVABLE)
def test_the_memory_of_the_cheapest_solve_is_never_refused(build, limit_memory):
    with traced() as peak:
        fsopt.solve(build(), tol=1e9)
        used = peak()
    limit_memory(used)
    certified(build(), tol=1e9)


@pytest.mark.parametrize(
    ("files", "n_bytes"),
    [
        ({"meminfo": "MemTotal:  8 kB\nMemFree: 1 kB\nSwapTotal: 2 kB"}, 10_240),
        ({"meminfo": "MemTotal: 8 kB", "memory.max": "max"}, 8192),
        ({"meminfo": "MemTotal: 8 kB\nSwapTotal: 1 kB", "memory.max": "5000"}, 6024),
        ({"meminfo": "MemTotal: 8 kB", "memory/memory.limit_in_bytes": "4096"}, 4096),
        ({}, 4 * 10**12),
    ],
)
def test_the_limit_is_memory_or_the_containers_cap_plus_swap(files, n_bytes, tmp_path, monkeypatch):
    (tmp_path / "memory").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "MEMINFO", tmp_path / "meminfo")
    monkeypatch.setattr(limits, "CGROUP", tmp_path)
    assert limits.memory_bytes() == n_bytes


def test_many_constraints_on_many_columns_are_refused(limit_memory):
    risk = fsopt.Risk(identity(1000), np.ones(1000), loss="hinge")
    limit_memory(10**6)
    with pytest.raises(ValueError, match="100 groups by 1,000 non-empty columns"):
        fsopt.ConstrainedProblem(risk, [risk <= 1] * 100, l2=1)
