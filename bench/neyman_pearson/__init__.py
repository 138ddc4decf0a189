"""Neyman-Pearson classification with the smoothed hinge: fsopt beside its peers."""
