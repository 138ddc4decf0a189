"""Files as people save them give the clean file's result, or a message with the cause."""

import bz2
import gzip
import io
import json
import lzma
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.sparse import issparse

from fsopt.io.tables import ColumnEncoding, read_new, read_training

CLEAN = "size,town,y\n1.5,Köln,yes\n-2,NA,no\n1200.25,?,no\n4,Köln,yes\n"
X = [[1.5, 0, 1, 0], [-2, 0, 0, 1], [1200.25, 1, 0, 0], [4, 0, 1, 0]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def source(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def read(content, **options):
    return read_training(source(content), **{"target": "y"} | options)


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "semicolons": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "declared": "sep=;\n" + GERMAN,
    "full width": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Sales, by town, March\n\n" + CLEAN,
    "padded title": "Sales;;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "case": CLEAN.replace(",y\n", ",Y\n").replace("4,Köln,yes", "4,KÖLN,Yes"),
    "closing delimiter": CLEAN.replace("\n", ",\n"),
    "index": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.split())),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_clean_result(form):
    data = read(FORMS[form])
    assert_array_equal(data.X, X)
    assert_array_equal(data.y, [1, -1, -1, 1])
    assert data.classes == ("no", "yes")
    assert data.feature_names == ["size", "town=?", "town=Köln", "town=NA"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: .*--encoding"),
        ("a;y\n1.234;0\n5;1\n", "line 2, column 'a'.*--decimal"),
        ("a;y\n1,5;0\n2,5;0\n3.5;1\n", "line 4, column 'a'.*--decimal"),
        ("Title\n\n" + CLEAN.replace("-2", "two"), "line 5, column 'size': 'two'.*--ignore"),
        ('t,a,y\n"x\nz",1,0\nx,,1\n', "line 4, column 'a'.*--missing"),
        (CLEAN.replace("-2", "1e999"), "line 3.*not a finite"),
        ("a,y\n2020-01-05,0\n2020-01-06,1\n", "line 2.*plain number"),
        (CLEAN + "1,no\n", "line 6.*2 cells"),
        (CLEAN + "1,5,NA,no\n", "line 6.*4 cells"),
        (CLEAN.replace("NA,no", 'NA,"no'), "line 3: a quote"),
        (CLEAN.replace("town", " Size"), "columns 1 and 2"),
        (CLEAN + "1,NA,yse\n", "line 6.*'yse'.*--positive"),
        (CLEAN + "1,NA,?\n", "line 6.*missing target"),
        (CLEAN.replace(",y\n", ",yy\n"), "no column 'y'.*Did you mean 'yy'"),
        ("id,y\n" + "".join(f"u{i},{i % 2}\n" for i in range(30)), "identifiers.*--ignore"),
        ("a,y\n" + "".join(f"u{i // 2},{i % 2}\n" for i in range(20_002)), "limit of 10000"),
        ("a," * 20_000 + "y\n", "limit of 20000"),
        ("a,y\n" + "1" * 2**23, "line 2.*limit"),
        ("1,2\n3,4\n", "header"),
        ("y,a,t\n0,1,u\n1,1,5,\n", "line 3.*4 cells"),
        ("a,y\ninf,0\ninf,1\n1,1\n", "line 2.*not a finite"),
        ("", "empty"),
        ("a,y\n", "no rows"),
        (b"PK\x03\x04....", "Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "truncated"),
        ("1 1:2\n", "LIBSVM.*--target"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_errors_name_place_and_remedy(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("text", ["39,u\n40,v\n", "a,b\nu,1,2\nv,3,4\nw,5,6\n"])
def test_a_row_of_data_is_not_taken_for_the_header(text):
    with pytest.raises(ValueError, match="not a header"):
        read(text, task="none", target=None)


def test_flags_settle_what_is_ambiguous():
    assert read(CLEAN.encode("cp1252"), encoding="cp1252").feature_names[2] == "town=Köln"
    assert read("a;y\n1.234;0\n5;1\n", decimal=",").X[0, 0] == 1234
    assert read("a;y\n1.234;0\n5;1\n", decimal=".").X[0, 0] == 1.234
    assert_array_equal(read(CLEAN.replace(",", ":"), delimiter=":").X, X)
    data = read("a,y\n10,0\n2,1\n2.0,2\n", categorical=["A"], positive="1.0")
    assert data.feature_names == ["a=2", "a=10"]
    assert_array_equal(data.y, [-1, 1, -1])
    data = read(CLEAN, groups="town", ignore=["town"])
    assert (data.feature_names, list(data.groups)) == (["size"], ["Köln", "NA", "?", "Köln"])


def test_missing_numbers_are_dropped_or_get_the_training_mean():
    text = "a,y\n1,0\nNA,1\n\n5,1\n"
    assert_array_equal(read(text, missing="drop").lines, [2, 5])
    data = read(text, missing="mean")
    assert_array_equal(data.X.ravel(), [1, 3, 5])
    assert_array_equal(read_new(source("a\n?\n9\n"), data.encoding).X.ravel(), [3, 9])


def test_new_table_is_matched_by_name():
    columns = ColumnEncoding.from_dict(json.loads(json.dumps(read(CLEAN).encoding.to_dict())))
    assert columns == read(CLEAN).encoding
    data = read_new(source("TOWN;extra;size\nköln;x;0,5\n\nBonn;x;2\n"), columns)
    assert_array_equal(data.X, [[0.5, 0, 1, 0], [2, 0, 0, 0]])
    assert data.y is None
    assert_array_equal(data.lines, [2, 4])
    assert "'Bonn'" in data.notes[-1]
    with pytest.raises(ValueError, match="no column 'town'"):
        read_new(source("size,y\n1,no\n"), columns)
    with pytest.raises(ValueError, match=r"line 2.*training labels"):
        read_new(source("size,town,y\n1,NA,maybe\n"), columns, require_target=True)


@pytest.mark.parametrize("value", [{}, -1, [1]])
def test_damaged_encoding_is_refused(value):
    saved = read(CLEAN).encoding.to_dict()
    for field in saved:
        with pytest.raises(ValueError, match="damaged"):
            ColumnEncoding.from_dict(saved | {field: value})


def test_libsvm_is_aligned_and_needs_no_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    data = read(b"\xef\xbb\xbf# caf\xe9\r\n+1 0:1 2:3\r\n\r\n-1 1:2\r\n", target=None)
    assert (data.classes, list(data.lines)) == (("-1", "+1"), [2, 4])
    new = read_new(source("1.0 1:7 9:1\n"), data.encoding)
    assert (new.X.toarray().tolist(), list(new.y)) == ([[0, 7, 0]], [1])
    assert "1 value" in new.notes[-1]
    with pytest.raises(ModuleNotFoundError, match=r"\[tables\]"):
        read(CLEAN)


PIECES = [*',;\t\n\n\r" .:#?-y01a\0\ufeff\x0c', "1:2", "1,234", "y,a\n", "1,0\n", "1 1:1\n"]


@settings(max_examples=200, deadline=None)
@given(
    st.lists(st.sampled_from(PIECES)),
    st.sampled_from(["binary", "regression", "none"]),
    st.sampled_from(["y", None]),
)
def test_any_text_is_read_consistently_or_refused_by_name(pieces, task, target):
    text = "".join(pieces)
    try:
        data = read(text, task=task, target=None if task == "none" else target, missing="drop")
    except ValueError as error:
        assert str(error).startswith("<BytesIO>")
    else:
        assert data.X.shape == (len(data.lines), data.encoding.n_features)


def test_adult_agrees_with_pandas(shared_data):
    frame = pytest.importorskip("pandas").read_csv(shared_data / "adult.csv.xz")
    data = read_training(shared_data / "adult.csv.xz", target="income", ignore=["split"])
    assert issparse(data.X)
    assert_array_equal(data.y > 0, frame["income"] == ">50K")
    for name, expected in ("age", frame["age"]), ("workclass=?", frame["workclass"] == "?"):
        assert_array_equal(data.X[:, [data.feature_names.index(name)]].toarray().ravel(), expected)
