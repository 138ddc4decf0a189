"""Peak resident memory of a call, which counts what compiled code allocates too."""

import ctypes
import gc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bench.harness.isolation import Limits, Unfinished, run_isolated

PROCESS = Path("/proc/self")
RESET_HIGH_WATER_MARK = "5"


def peak_memory(
    call: Callable[[], object],
    warm_up: Callable[[], object] | None = None,
    limits: Limits | None = None,
) -> int:
    """The most bytes that `call` adds to a fresh process which already holds its arguments.

    `warm_up` should solve a tiny problem, so that imports are not counted. Both must pickle.
    """
    if not (PROCESS / "clear_refs").exists():
        raise Unfinished("needs Linux's /proc/self/clear_refs")
    return run_isolated(partial(growth_during, call), limits or Limits(), warm_up)


def growth_during(call: Callable[[], object]) -> int:
    gc.collect()
    # Freed pages that stay resident would be reused by the call without being counted.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    (PROCESS / "clear_refs").write_text(RESET_HIGH_WATER_MARK)
    before = _status_bytes("VmRSS")
    call()
    return max(0, _status_bytes("VmHWM") - before)


def _status_bytes(field: str) -> int:
    fields = dict(line.split(":", 1) for line in (PROCESS / "status").read_text().splitlines())
    return 1024 * int(fields[field].split()[0])
