"""Bounds in exact and ball arithmetic, which share nothing with the solver's.

A bound rests on `exact`, `losses`, `program`, `reading` and `bounds`. `duals` and `repair` only
propose dual points to `bounds`, so a fault there can weaken a bound but cannot make it false.
"""

from fsopt.extras import require

require("flint", extra="rigorous", package="python-flint")
