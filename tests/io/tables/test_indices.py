"""Dates and counters are refused among returns, and noted among features."""

import io

import numpy as np
import pandas as pd
import pytest

from fsopt.io.tables import read_training

N = 48
RNG = np.random.default_rng(0)
RETURNS = RNG.normal(0.5, 4, size=(N, 3)).round(2)
ROW = np.arange(N)
MONTHS = 200_001 + 100 * (ROW // 12) + ROW % 12
INDICES = {
    "months": MONTHS,
    "months backwards": MONTHS[::-1],
    "months shuffled": RNG.permutation(MONTHS),
    "days": 100 * MONTHS + 28,
    "days first": 28_000_000 + 10_000 * (MONTHS % 100) + MONTHS // 100,
    "years": 1970 + ROW,
    "repeated years": 2000 + ROW // 12,
    "one year": np.full(N, 2020),
    "fractional years": (2000 + ROW / 12).round(3),
    "months of the year": 1 + ROW % 12,
    "unix times": 946_684_800 + 86_400 * (ROW + 2 * (ROW // 5)),
    "spreadsheet times": 36_526.5 + ROW,
    "counter": ROW,
    "shuffled counter": RNG.permutation(N),
    "days around an event": ROW - 20,
    "elapsed years": (ROW / 252).round(4),
    "texts": [f"{2000 + row // 12}Q{row % 4}" for row in ROW // 3],
}


def read(frame, **options):
    text = pd.DataFrame(frame).to_csv(index=False)
    return read_training(io.BytesIO(text.encode()), **{"task": "none"} | options)


def named(returns):
    return {f"asset {place}": column for place, column in enumerate(returns.T)}


@pytest.mark.parametrize("returns", [RETURNS, RETURNS / 100, 1 + RETURNS / 100], ids=range(3))
@pytest.mark.parametrize("index", INDICES)
def test_an_index_under_any_name_is_refused_among_returns(index, returns):
    frame = named(returns) | {"odd name": INDICES[index]}
    with pytest.raises(ValueError, match=r"column 'odd name'.*\n.*add: --ignore 'odd name'$"):
        read(frame)
    assert pytest.approx(returns) == read(frame, ignore=["odd name"]).X


def test_every_index_is_named_at_once_even_in_a_short_table():
    frame = {"Year": [2000, 2000, 2001], "Month": [11, 12, 1], "A": [5, -30, 20], "B": [1, 4, 2]}
    with pytest.raises(ValueError, match="add: --ignore Year --ignore Month"):
        read(frame)


@pytest.mark.parametrize(
    "frame",
    [
        named((100 * RETURNS).round()),
        named(10_000 + (100 * RETURNS).round()),
        named(np.sign(RETURNS)),
        named(RETURNS[:, :1]),
        named(RETURNS[np.argsort(RETURNS[:, 0])]),
        named(RETURNS) | {"cash": np.zeros(N), "deposit": np.full(N, 1.0)},
        named(RETURNS) | {"rising rate": (0.001 * ROW**2).round(2)},
        named(RETURNS[:, 1:]) | {"DAY": RETURNS[:, 0]},
        {"a": [1, 2, 3], "b": [2, 1, 5]},
    ],
)
def test_returns_of_any_kind_are_read(frame):
    assert read(frame).feature_names == list(frame)


@pytest.mark.parametrize("index", ["months", "days", "repeated years", "unix times"])
def test_dates_stay_a_feature_with_a_note(index):
    frame = {"when": INDICES[index], "age": RNG.integers(18, 90, N), "y": RETURNS[:, 0]}
    data = read(frame, task="regression", target="y")
    assert data.feature_names == ["when", "age"]
    assert ["'when'" in note for note in data.notes if "--ignore" in note] == [True]


def test_real_returns_are_read_and_their_dates_refused(shared_data):
    tables = dict(np.load(shared_data / "ff25_daily_returns.npz"))
    dates = tables.pop("dates")
    for place, returns in enumerate(tables.values()):
        window = slice(400 * place, 400 * place + 3 + place**2)
        assert read(named(returns[window])).X.shape[1] == 25
        with pytest.raises(ValueError, match=r"add: --ignore when$"):
            read({"when": dates[window]} | named(returns[window]))
