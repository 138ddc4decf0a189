import dataclasses
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fsopt
from fsopt.io.saved.certificates import KINDS, pack_certificate
from fsopt.testing import strategies
from tests.support.examples import solve_quietly
from tests.support.saved import PROBLEMS

VERSION_1 = Path(__file__).with_name("saved_v1")
SAMPLE = VERSION_1 / "neyman-pearson.npz"


def contents(result):
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    certificate = result.certificate
    parts = vars(certificate) if dataclasses.is_dataclass(certificate) else certificate
    return fields | {"certificate": (type(certificate).__name__, parts)}


@pytest.mark.parametrize("kind", strategies.PROBLEM_KINDS)
@settings(max_examples=settings().max_examples // 15)
@given(data=st.data(), max_passes=st.sampled_from([30, 0, 5]))
def test_a_result_comes_back_whole(tmp_path, kind, data, max_passes):
    problem = data.draw(strategies.problems(kind)).build()
    result = solve_quietly(problem, max_passes=max_passes)
    fsopt.save(result, tmp_path / "result")
    loaded = fsopt.load(tmp_path / "result")
    np.testing.assert_equal(contents(loaded), contents(result))
    assert str(loaded) == str(result)
    fsopt.verify(problem, loaded)
    fsopt.verify(problem, solve_quietly(problem, max_passes=5, warm_start=loaded))


@pytest.mark.parametrize("name", PROBLEMS)
def test_version_1_files_still_verify(name):
    result = fsopt.load(VERSION_1 / f"{name}.npz")
    assert fsopt.verify(PROBLEMS[name](), result).objective == pytest.approx(result.objective)


def test_every_kind_of_certificate_has_a_kept_file():
    kept = {pack_certificate(fsopt.load(path).certificate)[0] for path in VERSION_1.glob("*.npz")}
    assert kept >= {*KINDS, "array"}


def test_metadata_is_plain_json(tmp_path):
    result, path = fsopt.load(SAMPLE), tmp_path / "a.npz"
    fsopt.save(result, path, metadata={"labels": np.array(["nö", "ja"]), "l2": np.float32(2)})
    for bad in {"a": np.nan}, {"a": object()}, [1]:
        with pytest.raises((TypeError, ValueError), match="metadata"):
            fsopt.save(result, path, metadata=bad)
    assert fsopt.load_metadata(path) == {"labels": ["nö", "ja"], "l2": 2}


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.npz"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"a\.npz"):
        fsopt.save(fsopt.load(SAMPLE), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 2}, {}, "version 2.*upgrade"),
        ({"format": "other"}, {}, "not a saved fsopt result"),
        ({"certificate": "novel"}, {}, "unknown kind"),
        ({"status": "great"}, {}, "damaged"),
        ({"gap": None}, {}, "gap is not a number"),
        ({"constraint_names": []}, {}, "do not match"),
        ({}, {"x": np.array([{}])}, "wrong type"),
        ({}, {"history": np.zeros((2, 2))}, "history"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, header, arrays, message):
    with np.load(SAMPLE) as file:
        text = json.dumps(json.loads(file["header"].tobytes()) | header).encode()
        np.savez(tmp_path / "a.npz", **{**file, **arrays, "header": np.frombuffer(text, "u1")})
    with pytest.raises(ValueError, match=message):
        fsopt.load(tmp_path / "a.npz")


def test_foreign_and_oversized_files_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, x=np.ones(3))
    with pytest.raises(ValueError, match="no header"):
        fsopt.load(path)
    np.savez_compressed(path, header=np.zeros(10**6, "u1"))
    with pytest.raises(ValueError, match="compressed"):
        fsopt.load(path)
    claim = io.BytesIO()
    layout = {"descr": "|u1", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(claim, layout)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("header.npy", claim.getvalue())
    with pytest.raises(ValueError, match="size that it claims"):
        fsopt.load(path)


@pytest.mark.parametrize("name", ["neyman-pearson", "dro", "unbounded"])
def test_damage_is_refused_or_harmless(tmp_path, name):
    sample, path = VERSION_1 / f"{name}.npz", tmp_path / "a.npz"
    whole, expected = sample.read_bytes(), contents(fsopt.load(sample))
    for place in range(0, len(whole), 37):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match=r"a\.npz"):
            fsopt.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = fsopt.load(path)
        except ValueError as error:
            assert "a.npz" in str(error)
        else:
            np.testing.assert_equal(contents(loaded), expected)
