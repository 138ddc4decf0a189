"""The fastest method for the multiclass SVM."""

from fsopt.methods.multiclass.newton import MulticlassNewton

__all__ = ["MulticlassNewton"]
