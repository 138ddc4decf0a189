"""What the benchmarks share: data, timing, limits, memory and tables."""

from bench.harness.data import DataFolder, add_data_option, bytes_of
from bench.harness.isolation import Limits, Unfinished, add_limit_options, run_isolated
from bench.harness.memory import peak_memory
from bench.harness.race import Contender, Finish, Race, half_decades, in_turns
from bench.harness.report import finite, print_heading, print_table
from bench.harness.timing import median_seconds, timed

__all__ = [
    "Contender",
    "DataFolder",
    "Finish",
    "Limits",
    "Race",
    "Unfinished",
    "add_data_option",
    "add_limit_options",
    "bytes_of",
    "finite",
    "half_decades",
    "in_turns",
    "median_seconds",
    "peak_memory",
    "print_heading",
    "print_table",
    "run_isolated",
    "timed",
]
