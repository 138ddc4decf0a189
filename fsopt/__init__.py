"""Certified convex learning over sums of data."""
