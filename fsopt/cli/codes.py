"""The command's exit codes. Python itself exits with 1 on a fault of ours."""

import enum


class Exit(enum.IntEnum):
    SUCCESS = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    LIMIT = 4
    FAILED_VERIFICATION = 5
    UNBOUNDED = 6
    STATIONARY = 7
    INTERRUPTED = 130
    CLOSED_PIPE = 141
