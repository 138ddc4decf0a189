"""The folder of real data sets, and the table of known optima."""

import argparse
import csv
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from scipy import sparse

REPOSITORY = Path(__file__).resolve().parents[2]
SHORT_NAMES = {"news20": "news20_tfidf.binary.xz", "ijcnn1": "ijcnn1_cont12.xz"}


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="the data sets (default: $FSOPT_SHARED/data, else shared/data beside the repository)",
    )


@dataclass(frozen=True)
class DataFolder:
    path: Path

    @classmethod
    def find(cls, given: Path | None = None) -> Self:
        shared = Path(os.environ.get("FSOPT_SHARED") or REPOSITORY.parent / "shared")
        path = given or shared / "data"
        if not path.is_dir():
            raise SystemExit(
                f"There is no data folder at {path}. The data sets are not part of the repository: "
                "name their folder with --data, or set FSOPT_SHARED to the folder that holds data/."
            )
        return cls(path.resolve())

    def file(self, name: str) -> Path:
        """The file of a data set, given its name with or without `.xz`, or its short name."""
        for candidate in (name, f"{name}.xz", SHORT_NAMES.get(name, name)):
            if (self.path / candidate).is_file():
                return self.path / candidate
        present = ", ".join(sorted(entry.name for entry in self.path.iterdir())) or "nothing"
        raise SystemExit(f"There is no data set {name!r} in {self.path}, which holds {present}.")

    def optimum(self, model: str, name: str, **parameters: object) -> float | None:
        """The value in optima.csv: infinite for an infeasible problem, None if none is listed.

        `name` may end in `:array`, for one array of an archive. Give all of the row's parameters.
        """
        file, colon, array = name.partition(":")
        data = self.file(file).name + colon + array
        wanted = {key: _comparable(str(value)) for key, value in parameters.items()}
        for row in self._optima():
            pairs = (pair.split("=", 1) for pair in row["parameters"].split())
            listed = {key: _comparable(value) for key, value in pairs}
            if (row["model"], row["data"], listed) == (model, data, wanted):
                return math.inf if row["optimum"] == "infeasible" else float(row["optimum"])
        return None

    def _optima(self) -> list[dict[str, str]]:
        for folder in (self.path, self.path.parent):
            if (folder / "optima.csv").is_file():
                with (folder / "optima.csv").open(encoding="utf-8", newline="") as table:
                    return list(csv.DictReader(table))
        return []


def _comparable(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def bytes_of(*arrays: Any) -> int:
    """The bytes that dense arrays and CSR or CSC matrices occupy."""
    return sum(
        bytes_of(each.data, each.indices, each.indptr) if sparse.issparse(each) else each.nbytes
        for each in arrays
    )
