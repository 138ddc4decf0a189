"""Problems over Dask collections, on Dask's local scheduler, against the same rows in memory."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt import models
from fsopt.data.partitioned import cache

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

CHUNKS = (40, 0, 1, 130, 69)
rng = np.random.default_rng(0)
X = rng.normal(size=(240, 4)) * [1, 10, 0.1, 1]
y = np.where(X[:, 0] + rng.normal(size=240) > 0, 1, -1)
y[:40] = 1
groups = rng.choice(["a", "b", "c"], 240)
weights = np.append(rng.random(171), np.zeros(69))

MODELS = {
    "hinge": lambda X, y, w: models.svm(X, y, l2=0.01, weights=w),
    "l1": lambda X, y, w: models.svm(X, y, l2=0, l1=0.01, loss="logistic", weights=w),
    "net": lambda X, y, w: models.elastic_net(X, y, l1=0.01, l2=0.1, weights=w),
    "caps": lambda X, y, w: models.neyman_pearson(
        X, y, level=0.3, radius=3, intercept=True, weights=w
    ),
    "groups": lambda X, y, w: models.group_risk(X, y, groups, level=0.65, radius=3, weights=w),
}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def in_blocks(X):
    return da.from_array(X, chunks=(CHUNKS, -1))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("layout", ["dense", "csr"])
def test_blocks_give_the_optimum_of_the_rows_in_memory(model, layout):
    blocks, w = in_blocks(X), None
    if layout == "csr":
        blocks, w = blocks.map_blocks(sparse.csr_array), weights
    problem = MODELS[model](blocks, da.from_array(y, chunks=100), w)
    result, whole = fsopt.solve(problem), MODELS[model](X, y, w)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fsopt.solve(whole).objective, abs=1e-6)
    assert cache.held_bytes() == 0
    fsopt.verify(problem, pickle.loads(pickle.dumps(result)))
    fsopt.verify(whole, result)
    with pytest.raises(fsopt.CertificateError, match="lower bound"):
        fsopt.verify(problem, dataclasses.replace(result, lower_bound=result.lower_bound + 1e-7))


@pytest.mark.parametrize("model", ["hinge", "caps"])
@pytest.mark.parametrize("budget", [0, 3000])
def test_losing_the_cache_changes_no_bit(model, budget, monkeypatch):
    problem = MODELS[model](in_blocks(X), y, None)
    kept = fsopt.solve(problem, tol=1e-3)
    monkeypatch.setattr(cache, "UNLIMITED", budget)
    lost = fsopt.solve(problem, tol=1e-3)
    assert (kept.x == lost.x).all()
    assert kept.lower_bound == lost.lower_bound


def test_parquet_with_text_labels_and_weights_in_memory(tmp_path):
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame(X, columns=list("abcd")).assign(label=np.where(y > 0, "yes", "no"))
    dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path)
    read = dd.read_parquet(tmp_path)
    problem = MODELS["caps"](read[list("abcd")], read["label"], weights)
    result = fsopt.solve(problem)
    assert result.status == "optimal"
    fsopt.verify(MODELS["caps"](X, y, weights), result)


def test_a_bad_value_is_reported_with_its_block_and_row():
    bad = X.copy()
    bad[45, 2] = np.nan
    with pytest.raises(ValueError, match=r"block 3.*row 4, column 2.*NaN"):
        models.svm(in_blocks(bad), y, l2=1)
    with pytest.raises(ValueError, match="one class only"):
        models.svm(in_blocks(X), 0 * y, l2=1)


def test_what_cannot_run_on_partitions_names_what_can(tmp_path):
    blocks = in_blocks(X)
    with pytest.raises(ValueError, match=r"partitions.*'newton'"):
        fsopt.solve(MODELS["net"](blocks, y, None), "coordinate")
    with pytest.raises(ValueError, match=r"partitions.*'newton'"):
        fsopt.solve(MODELS["caps"](blocks, y, None), oracle="svrg")
    with pytest.raises(TypeError, match=r"partitions.*svm"):
        models.multiclass_svm(blocks, y, radius=1)
    with pytest.raises(TypeError, match=r"partitions.*svm"):
        models.dro(blocks, y, penalty=1, l2=1)
    result, path = fsopt.solve(MODELS["net"](blocks, y, None)), tmp_path / "result.npz"
    with pytest.raises(TypeError, match="pickle"):
        fsopt.save(result, path)
    fsopt.save(dataclasses.replace(result, certificate=None), path)
    assert (fsopt.load(path).x == result.x).all()


def test_verify_survives_other_last_digits_but_not_another_recipe():
    problem = MODELS["hinge"](in_blocks(X), y, None)
    result = fsopt.solve(problem)
    recipe = result.certificate.slopes

    def moved(share):
        steps = [
            step._replace(numbers=step.numbers * (1 + share))
            if step.operation == "scores"
            else step
            for step in recipe.steps
        ]
        slopes = dataclasses.replace(recipe, steps=tuple(steps))
        certificate = dataclasses.replace(result.certificate, slopes=slopes)
        return dataclasses.replace(result, certificate=certificate)

    assert fsopt.verify(problem, moved(1e-14)).lower_bound == pytest.approx(result.lower_bound)
    with pytest.raises(fsopt.CertificateError):
        fsopt.verify(problem, moved(0.1))


@pytest.mark.parametrize("has_rare_column", [False, True])
def test_hessians_from_a_share_of_the_rows_reach_the_same_optimum(has_rare_column, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.choice([-1.0, 1.0], size=(4000, 9))
    y = X[:, 1] + 2 * rng.normal(size=4000) > 0
    X[:, 0] *= np.arange(4000) % 997 == 1 if has_rare_column else 1
    problem = fsopt.models.svm(da.from_array(X, (2000, 9)), y, l2=1e-6, loss="logistic")
    whole = fsopt.solve(problem, tol=1e-9)
    monkeypatch.setattr("fsopt.data.partitioned.stack.ROWS_TO_THIN", 1)
    result = fsopt.solve(problem, tol=1e-9)
    assert result.objective == pytest.approx(whole.objective, abs=1e-9)
    # A sample would miss the rare column, so then all rows are used.
    assert np.allclose(result.x, whole.x, rtol=0, atol=1e-12) == has_rare_column


@pytest.mark.parametrize("model", ["logistic", "caps"])
def test_persisted_blocks_start_from_a_sample(model, monkeypatch):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(40_000, 6))
    y = X[:, 0] + rng.normal(size=len(X)) > 0

    def problem(X):
        if model == "caps":
            return models.neyman_pearson(X, y, level=0.2, radius=3, intercept=True)
        return models.svm(X, y, l2=1e-3, loss="logistic")

    blocks = problem(da.from_array(X, chunks=(15_000, -1)).persist())
    plain = fsopt.solve(blocks)
    monkeypatch.setattr("fsopt.methods.tuning.ENTRIES_TO_SAMPLE_BLOCKS", 0)
    result = fsopt.solve(blocks)
    assert result.status == "optimal" and result.passes < plain.passes
    assert result.objective == pytest.approx(fsopt.solve(problem(X)).objective, abs=1e-6)
    assert cache.held_bytes() == 0
    fsopt.verify(blocks, result)
