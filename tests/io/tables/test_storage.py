"""Reading in chunks changes no result, and keeps the text out of memory."""

import io
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fsopt.io.tables import read_training, source, table


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(table, "CHUNK_CELLS", 1)
    monkeypatch.setattr(table, "CHUNK_ROWS_FROM", 2)
    monkeypatch.setattr(source, "MEMORY_BYTES", 1)


def read(*cells, **options):
    text = "a;y\n" + "".join(f"{cell};{row % 2}\n" for row, cell in enumerate(cells))
    return read_training(io.BytesIO(text.encode()), target="y", **options)


def test_later_rows_decide_how_earlier_ones_read():
    assert_array_equal(read("1.234", "5", "6", "7", "2,5").X.ravel(), [1234, 5, 6, 7, 2.5])
    assert read("007", "1.50", "u", "v", "w").feature_names[:2] == ["a=1.50", "a=007"]
    assert_array_equal(read("NA", "?", "1", "", "$3", missing="mean").X.ravel(), [2, 2, 1, 2, 3])
    with pytest.raises(ValueError, match="line 7, column 'a': 'N/A' is a missing"):
        read("1", "2", "3", "4", "5", "N/A")


def test_the_peak_is_a_small_multiple_of_the_matrix(monkeypatch, tmp_path):
    monkeypatch.setattr(table, "CHUNK_ROWS_FROM", 200)
    monkeypatch.setattr("fsopt.io.streams.CHUNK_BYTES", 2**12)
    X = np.random.default_rng(0).normal(size=(6000, 10))
    np.savetxt(tmp_path / "t.csv", X, delimiter=",", header=",".join("abcdefghij"), comments="")
    read("1", "2")  # imports pandas
    tracemalloc.start()
    try:
        data = read_training(tmp_path / "t.csv", task="regression", target="j")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(data.X, X[:, :-1])
    assert peak < 4 * X.nbytes
