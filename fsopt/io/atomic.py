"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


@contextmanager
def replacing(path: str | os.PathLike[str], *, text: bool = False) -> Iterator[IO[Any]]:
    """An open file that takes the place of `path` if the block ends without an error."""
    kind = "t" if text else "b"
    options: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if text else {}
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device is not replaced
        with open(path, f"w{kind}", **options) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".fsopt-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, f"x{kind}", **options) as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
