"""Columns that are not features: weights, groups, and identifiers carried through."""

import io

import pytest
from numpy.testing import assert_array_equal

from fsopt.io.tables import ColumnEncoding, read_new, read_training

TEXT = "a,g,W,y\n1,u,2,0\n2,v,0,1\n4,u,0.5,1\n"


def read(text=TEXT, **options):
    return read_training(io.BytesIO(text.encode()), **{"target": "y", "weights": "w"} | options)


def new(text, columns, **options):
    return read_new(io.BytesIO(text.encode()), columns, **options)


def test_weights_are_read_and_are_no_feature():
    data = read()
    assert (data.feature_names, data.encoding.weights) == (["a", "g=u", "g=v"], "W")
    assert_array_equal(data.weights, [2, 0, 0.5])
    assert_array_equal(new(TEXT, data.encoding).weights, [2, 0, 0.5])
    assert new("a,g,y\n1,u,0\n", data.encoding).weights is None
    assert new("a,g,w\n1,u,\n", data.encoding).weights is None
    with pytest.raises(ValueError, match="no column 'W'"):
        new("a,g,y\n1,u,0\n", data.encoding, require_target=True)
    assert_array_equal(read(TEXT.replace("0.5", "NA"), missing="drop").weights, [2, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("0.5", "-1"), "line 4.*negative weight"),
        (TEXT.replace("0.5", "inf"), "line 4.*not a finite"),
        (TEXT.replace("0.5", ""), "line 4.*missing weight.*--missing drop"),
        ("a,w,y\n1,0,0\n2,0,1\n", "every weight is zero"),
        ("1 1:2\n", "LIBSVM.*--weights"),
    ],
)
def test_bad_weights_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text, missing="mean", target="y" if "y" in text else None)


def test_an_encoding_saved_without_weights_loads():
    columns = read(weights=None).encoding
    saved = columns.to_dict()
    del saved["weights"]
    assert ColumnEncoding.from_dict(saved) == columns


def test_groups_need_not_be_features():
    data = read(groups="g", groups_are_features=False)
    assert (data.feature_names, list(data.groups)) == (["a"], ["u", "v", "u"])
    assert new("a\n1\n", data.encoding).groups is None


def test_kept_cells_are_as_the_file_spelt_them():
    text = "Id,a,g\n007,1.50,u\n008,,u\nx  y ,02,v\n"
    data = new(text, read().encoding, keep=["id", "a"], missing="drop")
    assert data.kept == {"Id": ["007", "x  y "], "a": ["1.50", "02"]}
    with pytest.raises(ValueError, match=r"no column 'key' \(--keep\)"):
        new(text, read().encoding, keep=["key"])
