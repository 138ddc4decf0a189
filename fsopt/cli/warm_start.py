"""A saved result as the start of another fit, with its coefficients matched by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fsopt.data.names import permutation
from fsopt.io.saved import load, load_metadata
from fsopt.io.tables import ColumnEncoding
from fsopt.io.tables.spelling import fold, key
from fsopt.io.tables.wording import listing
from fsopt.solving.result import Result


@dataclass(frozen=True)
class WarmStart:
    path: str
    result: Result
    columns: ColumnEncoding | None  # None for a result that was saved from Python

    @classmethod
    def load(cls, path: str) -> "WarmStart":
        result, metadata = load(path), load_metadata(path)
        from_command = "model" in metadata and "columns" in metadata
        columns = ColumnEncoding.from_dict(metadata["columns"]) if from_command else None
        if from_command and "estimate" in metadata:
            raise ValueError(f"--warm-start {path} was fitted on rescaled columns; leave it out.")
        return cls(path, result, columns)

    def matched_to(self, columns: ColumnEncoding) -> Result:
        """Features without names, as in a LIBSVM file, go by position."""
        saved = self.columns
        if saved is not None and saved.task == columns.task == "multiclass":
            self._check_same("labels", saved.classes, columns.classes, key)
        names = self._feature_names()
        if names is None or columns.format == "libsvm":
            return self.result
        self._check_same("features", names, columns.feature_names, fold)
        given, wanted = tuple(map(fold, names)), tuple(map(fold, columns.feature_names))
        if given == wanted:
            return self.result
        places = permutation(given, wanted)
        if places is None or self.result.x.shape[-1] != len(given):
            raise ValueError(f"--warm-start {self.path} does not fit these columns; leave it out.")
        # A certificate may have an entry for each column too, in the old order.
        return replace(self.result, x=self.result.x[..., places], certificate=None, _columns=None)

    def _feature_names(self) -> list[str] | None:
        if self.columns is not None:
            return None if self.columns.format == "libsvm" else self.columns.feature_names
        names: Any = self.result._columns
        return list(names) if names and all(isinstance(name, str) for name in names) else None

    def _check_same(self, what: str, saved: Sequence[str], new: Sequence[str], same: Any) -> None:
        for names, others, place in (saved, new, "the saved model"), (new, saved, "this file"):
            known = set(map(same, others))
            if alone := [name for name in names if same(name) not in known]:
                raise ValueError(
                    f"--warm-start {self.path} has other {what}: only {place} has "
                    f"{listing(alone)}; fit on the same {what}, or leave --warm-start out."
                )
