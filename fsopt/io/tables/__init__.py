"""Training and test files as people save them: text, Excel or Parquet. Internal to the command."""

from fsopt.io.tables.reading import read_new, read_training
from fsopt.io.tables.records import Column, ColumnEncoding, Dataset
from fsopt.io.tables.writing import write_csv

__all__ = ["Column", "ColumnEncoding", "Dataset", "read_new", "read_training", "write_csv"]
