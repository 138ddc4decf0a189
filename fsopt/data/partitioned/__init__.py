"""Rows in the blocks of Dask collections. Dask is imported only once such a collection arrives."""
