"""Files the reports that would otherwise only be printed, where a test could swallow them.

Each interpreter imports this module as it starts, so subprocesses report too.
"""

import ctypes
import os
import sys
from pathlib import Path

REPORTS = Path(os.environ["FSOPT_SANITIZER_REPORTS"])


def report(unraisable: "sys.UnraisableHookArgs") -> None:
    """Records a bounds check that failed in a compiled function that cannot raise."""
    # Cython passes the name of the function as the object.
    if isinstance(unraisable.object, str) and unraisable.object.startswith("fsopt."):
        test = os.environ.get("PYTEST_CURRENT_TEST")
        with open(REPORTS / f"cython.{os.getpid()}", "a") as file:
            print(f"{unraisable.object}: {unraisable.exc_value!r} in {test}", file=file)
    sys.__unraisablehook__(unraisable)


sys.unraisablehook = report

# Beside ASan, GCC's UBSan hands its log_path to ASan's library and keeps writing to stderr.
ctypes.CDLL("libubsan.so.1")["__sanitizer_set_report_path"](bytes(REPORTS / "ubsan"))
