"""Results on disk, in the format of docs/guides/saving.md."""

from fsopt.io.saved.results import load, load_metadata, save

__all__ = ["load", "load_metadata", "save"]
