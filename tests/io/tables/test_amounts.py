"""Currency signs and percentages are numbers."""

import io

import pytest
from numpy.testing import assert_array_equal

from fsopt.io.tables import read_new, read_training


def table(*cells, delimiter=";"):
    rows = "".join(f'"{cell}"{delimiter}{row % 2}\n' for row, cell in enumerate(cells))
    return io.BytesIO(f"a{delimiter}y\n{rows}".encode())


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,234.50", 1234.5),
        ("-$5", -5),
        ("$-5", -5),
        ("($1,200)", -1200),
        ("$ (7.25)", -7.25),
        ("(3)", -3),
        ("$ -", 0),
        ("1.234,56 €", 1234.56),
        ("\u22121\u202f234,5\xa0€", -1234.5),
        ("£3", 3),
        ("CHF 1'200.50", 1200.5),
        ("12 EUR", 12),
        ("R$ 9,90", 9.9),
        ("12%", 0.12),
        ("12,5 %", 0.125),
        ("-1.1%", -0.011),
        ("(0.07%)", -0.0007),
    ],
)
def test_an_amount_is_its_number(text, number):
    assert_array_equal(read_training(table(text, "0"), target="y").X.ravel(), [number, 0])


def test_what_was_taken_off_is_noted():
    assert "by 100" in read_training(table("1%", "2%"), target="y").notes[1]
    assert "currency" in read_training(table("$1", "2", "3 USD"), target="y").notes[1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$5", "$6", "7 €"], "line 4.*'7 €' has another unit than '.5'"),
        (["$5", "6%"], "another unit"),
        (["5%", "0.5"], "line 3.*no percent sign"),
        (["1.200 €", "3 €"], "1.2 with a decimal point and 1200 with"),
        (["$5", "-$-6"], "not a number"),
        (["$5", "($6"], "not a number"),
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_doubtful_amounts_are_refused(cells, message, delimiter):
    with pytest.raises(ValueError, match=message):
        read_training(table(*cells, delimiter=delimiter), target="y")


def test_amounts_that_a_model_learnt_as_categories_stay_so():
    columns = read_training(table("$5", "10%"), target="y", categorical=["a"]).encoding
    assert columns.feature_names == ["a=$5", "a=10%"]
    assert_array_equal(read_new(table("10%", "$5"), columns).X, [[0, 1], [1, 0]])


def test_a_target_may_be_an_amount():
    assert_array_equal(read_training(table("$5", "($1)"), task="regression", target="a").y, [5, -1])
