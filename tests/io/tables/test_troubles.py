"""One message tells all of a file's troubles, and its flags settle them."""

import argparse
import io
import shlex

import pytest

from fsopt.io.tables import read_new, read_training

PARSER = argparse.ArgumentParser()
for name in "target", "positive", "missing", "decimal", "delimiter", "encoding", "format":
    PARSER.add_argument(f"--{name}", default=argparse.SUPPRESS)
for name in "ignore", "categorical":
    PARSER.add_argument(f"--{name}", action="append", default=[])


def read(content, flags):
    raw = content.encode() if isinstance(content, str) else content
    return read_training(io.BytesIO(raw), **vars(PARSER.parse_args(shlex.split(flags))))


def refusal(content, flags="--target y"):
    with pytest.raises(ValueError) as caught:
        read(content, flags)
    return str(caught.value)


def advice(message):
    return message.splitlines()[-1].partition("To read the file as it is, add: ")[2]


def rows(header, row, count=30):
    return header + "\n" + "".join(f"{row(i)}\n" for i in range(count))


MESSY = rows(
    "client's id;-day;size;town;age;y",
    lambda i: (
        f"u{i};2020-01-{i + 1};1,{i:03};Köln;{i * 7 % 11 or ''};{'ab'[i % 2] if i != 5 else 'c'}"
    ),
).encode("cp1252")


def test_six_troubles_come_in_one_message():
    message = refusal(MESSY)
    assert message.startswith("<BytesIO> has 6 problems:\n- line 2: the byte 0xf6")
    data = read(MESSY, f"--target y {advice(message)}")
    assert (data.feature_names, data.classes) == (["size", "town=Köln", "age"], ("not b", "b"))
    assert data.X[0].tolist() == [1.001, 1, 7]


@pytest.mark.parametrize(
    ("content", "given", "advised"),
    [
        ("a;b;y\n1,5;1.234;0\n2,5;2;1\nx;3;1\n", "", "--ignore a --decimal ."),
        ("a,b,y\n1,,0\n,2,1\n", "", "--missing mean"),
        ("a,b,y\n1,,0\n,2,1\n", "--missing drop", "--missing mean"),
        ("a,y\n1,0\n2,0\n,1\n", "", "--missing mean"),
        ("a,b,y\n1,,0\n2,,1\n3,4,\n", "--missing mean", "--missing drop --ignore b"),
        ("a,A,b,y\n1,2,3,0\n4,5,6,1\n", "", "--ignore a"),
        ("a,yy\n1,-1\n2,-2\n3,-1\n4,-2\n5,7\n", "", "--target yy --positive=-1"),
        ("a,y\n1,no\n2,yes\n", "--positive yess", "--positive yes"),
        ("a;y\n1,5;0\n2,5;1\n", "--decimal .", "--decimal ,"),
        (rows("a,y", lambda i: f"{[2, 3, '5more'][i % 3]},{i % 2}"), "", "--categorical a"),
    ],
    ids=range(10),
)
def test_the_advised_flags_settle_the_file(content, given, advised):
    assert advice(refusal(content, f"--target y {given}")) == advised
    assert len(read(content, f"--target y {given} {advised}").classes) == 2


@pytest.mark.parametrize(
    "cell",
    [
        lambda i: f"{i * 1.5} kg",
        lambda i: f"${i}.2M",
        lambda i: f"<{i}",
        lambda i: i % 3 if i % 4 else "unknown",
        lambda i: i % 4 * 100 if i % 5 else "ask",
        lambda i: f"${i % 3}" if i % 4 else "free",
    ],
)
def test_amounts_are_not_sent_to_categorical(cell):
    message = refusal(rows("a,b,y", lambda i: f"{cell(i)},{i % 7},{i % 2}"))
    assert "--categorical" not in message
    assert "bare number" in message


def test_a_hundred_columns_with_one_trouble_make_a_short_message():
    header = "".join(f"c{i}," for i in range(100))
    message = refusal(f"{header}y\n{'1,' * 100}0\n{'2,' * 100}1\n{',' * 100}1\n")
    assert "99 more columns" in message
    assert len(message) < 400
    assert advice(message) == "--missing drop"


def test_no_success_is_promised_where_flags_do_not_suffice():
    message = refusal("a,y\n1,0\n2\n3,1\n,1\n")
    assert "line 3: the row" in message
    assert message.endswith("Correct the rest, and add: --missing drop")
    assert "add:" not in refusal("a,y\n北京,0\n上海,1\n".encode("gbk"))
    assert "add:" not in refusal("a,y\n1,0\nx,1\n")


def test_a_new_file_has_its_troubles_told_together():
    columns = read("a,b,c,y\n1,2,3,0\n4,5,6,1\n", "--target y").encoding
    with pytest.raises(ValueError, match=r"(?s)no column 'c'.*'x' is not.*add: --missing mean$"):
        read_new(io.BytesIO(b"a,b\nx,1\n2,\n"), columns)
