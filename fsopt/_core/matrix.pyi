from typing import Any

from numpy.typing import NDArray

class Matrix:
    n_entries: int
    def __init__(
        self,
        values: NDArray[Any],
        indices: NDArray[Any] | None,
        indptr: NDArray[Any] | None,
        n_rows: int,
        n_columns: int,
        all_ones: bool = ...,
        selection: NDArray[Any] | None = ...,
    ) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...

def first_unusable(values: NDArray[Any], largest: float) -> int: ...
def is_all_ones(values: NDArray[Any]) -> bool: ...
def has_increasing_indices(indices: NDArray[Any], indptr: NDArray[Any]) -> bool: ...
