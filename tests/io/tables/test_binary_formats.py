"""Workbooks and Parquet files read as the same table in CSV does."""

import gzip
import io
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from fsopt.io.tables import read_new, read_training

FRAME = pd.DataFrame(
    {
        "size": [1.234, -2.5e-7, np.nan, 4],
        "count": [1, 2, 3, 2],
        "town": ["Köln", None, "Bonn", "Köln"],
        "open": [True, False, True, True],
        "day": pd.to_datetime(["2020-01-05", "2020-01-06"] * 2),
        "y": ["no", "yes", "yes", "no"],
    }
)
SMALL = [["a", "y"], [1, 0], [2, 1]]


class Pipe:
    def __init__(self, content):
        self.read = io.BytesIO(content).read


def read(content, **options):
    return read_training(Pipe(content), **{"target": "y"} | options)


def workbook(rows, edit=None, **sheets):
    book = openpyxl.Workbook()
    for name, content in ({"Sheet": rows} | sheets).items():
        sheet = book[name] if name in book else book.create_sheet(name)
        for row in content:
            sheet.append(row)
    if edit:
        edit(book.active)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def archive(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return saved.getvalue()


def rewritten(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        members = {name: file.read(name) for name in file.namelist()}
    assert any(old in member for member in members.values())
    return archive({name: member.replace(old, new) for name, member in members.items()})


def parquet(**columns):
    pq.write_table(pa.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def test_a_model_of_one_form_reads_the_others():
    FRAME.to_excel(excel := io.BytesIO(), index=False)
    forms = [FRAME.to_csv(index=False).encode(), excel.getvalue(), FRAME.to_parquet()]
    forms.append(gzip.compress(forms[-1]))
    fitted = [read(form, categorical=["day"], missing="mean") for form in forms]
    assert [data.lines[0] for data in fitted] == [2, 2, 1, 1]
    for data in fitted:
        assert data.encoding.format == "csv"
        for form in forms:
            new = read_new(Pipe(form), data.encoding, require_target=True)
            assert_array_equal(new.X, fitted[0].X)
            assert_array_equal(new.y, fitted[0].y)


def test_floats_arrive_bit_for_bit():
    values = np.array([0.1 + 0.2, 5e-324, -0.0, 1.7e308])
    assert read(parquet(a=values, y=[0, 1, 0, 1])).X.tobytes() == values.tobytes()
    narrow = np.float32([0.1, 0.7])
    assert_array_equal(read(parquet(a=narrow, y=[0, 1])).X.ravel(), narrow)
    content = rewritten(workbook(SMALL), b"<v>2</v>", b"<v>0.30000000000000004</v>")
    assert read(content).X[1, 0] == 0.1 + 0.2


def test_a_sheet_as_people_lay_it_out():
    def edit(sheet):
        for block in "B1:E1", "B3:B4", "C3:D3", "E3:E4", "B5:B6":
            sheet.merge_cells(block)
        sheet["D5"].number_format = "0.0%"
        sheet["H20"].number_format = "0.00"

    rows = [
        ["Sales"],
        [],
        ["town", "Figures", None, "y"],
        [None, "size", "share"],
        ["Bonn", 1.234, 0.07, 0],
        [None, "2,5", "12%", 1],
        [],
        ["Köln", "#DIV/0!", "#N/A", 1],
    ]
    content = workbook([[None, *row] for row in rows], edit, Notes=[["Read me"]])
    data = read(content, missing="drop")
    assert data.feature_names == ["town=Bonn", "size", "share"]
    assert_array_equal(data.X, [[1, 1.234, 0.07], [1, 2.5, 0.12]])
    assert_array_equal(data.lines, [5, 6])
    with pytest.raises(ValueError, match="row 8, column 'size': '#DIV/0!' is a missing"):
        read(content)


def test_several_sheets_need_a_choice():
    content = workbook(SMALL, **{"Q 2": [*SMALL, [3, 1]]})
    with pytest.raises(ValueError, match=r"'Sheet', 'Q 2'.*\n.*add: --sheet Sheet$"):
        read(content)
    with pytest.raises(ValueError, match=r"add: --sheet 'Q 2'$"):
        read(content, sheet="Q2")
    assert len(read(content, sheet="q 2").lines) == 3


def test_a_formula_needs_its_saved_result():
    content = workbook([["a", "b", "y"], [1, "=A2*2", 0], [2, 5, 1]])
    with pytest.raises(ValueError, match=r"formula in B2.*\n.*add: --ignore b$"):
        read(content)
    assert read(content, ignore=["b"]).feature_names == ["a"]
    assert read(rewritten(content, b"</f>", b"</f><v>2</v>")).X[0].tolist() == [1, 2]


def test_kept_codes_keep_their_digits():
    def edit(sheet):
        sheet["A2"].number_format = "00000"

    columns = read(workbook(SMALL)).encoding
    assert read_new(Pipe(workbook(SMALL, edit)), columns, keep=["a"]).kept == {"a": ["00001", "2"]}
    long = parquet(a=[1, 2], id=[2**62 + 1, None])
    assert read_new(Pipe(long), columns, keep=["id"]).kept == {"id": [str(2**62 + 1), ""]}


def test_parquet_types():
    content = parquet(
        price=[Decimal("1.10"), None, Decimal("0.30")],
        kind=pa.array(["u", "v", "u"]).dictionary_encode(),
        raw=[b"u", b"u", b"u"],
        nothing=[None] * 3,
        tags=[[1], [], [2]],
        blob=[b"\xff"] * 3,
        day=[date(2020, 1, 1)] * 3,
        moment=[datetime(2020, 1, 1, 12)] * 3,
        ratio=[1, np.inf, 2],
        y=[0, 1, 1],
    )
    unusable = ["tags", "blob", "day", "moment", "ratio"]
    flags = "".join(f"--ignore {name} " for name in unusable)
    with pytest.raises(ValueError, match=f"add: {flags}--missing drop$"):
        read(content)
    data = read(content, ignore=unusable, missing="mean")
    assert data.feature_names == ["price", "kind=u", "kind=v", "raw=u"]
    assert data.X[:, 0] == pytest.approx([1.1, 0.7, 0.3])


def test_only_a_named_index_is_a_column():
    frame = pd.DataFrame({"a": [1.0, 2, 3], "y": [0, 1, 1]}, index=[7, 3, 4])
    assert read(frame.to_parquet()).feature_names == ["a"]
    for each in frame, frame.reset_index(drop=True):
        assert_array_equal(read(each.rename_axis("k").to_parquet()).X[:, 0], each.index)


def test_a_folder_of_parts(tmp_path):
    with pytest.raises(ValueError, match="folder without Parquet"):
        read_training(tmp_path, target="y")
    for town, part in ("a%20b", 10), ("a%20b", 2), ("c", 0):
        (folder := tmp_path / f"town={town}").mkdir(exist_ok=True)
        (folder / f"part-{part}.parquet").write_bytes(parquet(a=[part], y=[part > 0]))
    (tmp_path / "_SUCCESS").touch()
    data = read_training(tmp_path, target="y")
    assert data.feature_names == ["a", "town=a b", "town=c"]
    assert (data.X[:, 0].tolist(), data.lines.tolist()) == ([2, 10, 0], [1, 2, 3])
    (folder / "part-1.parquet").write_bytes(parquet(b=[1], y=[True]))
    with pytest.raises(ValueError, match="differ in the columns 'a', 'b'"):
        read_training(tmp_path, target="y")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, r"old \.xls"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), {}, "password"),
        (archive({"content.xml": ""}), {}, "OpenDocument"),
        (archive({"xl/workbook.bin": ""}), {}, "xlsb"),
        (archive({"t.csv": ""}), {}, "zip archive, not"),
        (archive({"xl/workbook.xml": ""}), {}, "workbook cannot be read"),
        (workbook([]), {}, "empty"),
        (workbook([*SMALL, [1, 0, "note"]]), {}, "row 4: 'note' is to the right"),
        (parquet(a=[1])[:-9], {}, "Parquet file cannot be read"),
        (parquet(a=[1, 2], y=[0, 1]), {"format": "csv"}, "add: --format parquet"),
        (b"a,y\n", {"format": "xlsx"}, "not an Excel workbook"),
        (b"a,y\n", {"sheet": "S"}, "leave out --sheet"),
    ],
    ids=range(12),
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_missing_library_is_named(monkeypatch):
    for module, content in ("openpyxl", workbook(SMALL)), ("pyarrow.parquet", parquet(a=[1])):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ModuleNotFoundError, match=r"\[tables\]"):
            read(content)


def test_a_text_file_needs_neither_library(monkeypatch):
    for module in "openpyxl", "pyarrow.parquet":
        monkeypatch.setitem(sys.modules, module, None)
    assert read(b"a,y\n1,0\n2,1\n").feature_names == ["a"]
