"""The `fsopt` command."""

from fsopt.cli.entry import main

__all__ = ["main"]
