import numpy as np
import pytest

from fsopt.io.tables import write_csv


def test_text_stays_text_and_numbers_stay_exact(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, {"=a": ["=1+1", "-1", "@x,y"], "b": np.array([-0.1, 1 / 3, 2])})
    assert path.read_text() == "'=a,b\n'=1+1,-0.1\n-1,0.3333333333333333\n\"'@x,y\",2.0\n"


def test_failure_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(ValueError, match="shorter"):
        write_csv(path, {"a": [1, 2], "b": [1]})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
