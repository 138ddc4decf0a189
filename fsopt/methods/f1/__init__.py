"""The method that "auto" picks for the F1 SVM."""

from fsopt.methods.f1.cutting_planes import F1CuttingPlanes

__all__ = ["F1CuttingPlanes"]
