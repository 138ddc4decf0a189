"""The constants on which the validity of the risk and quadratic bounds rests.

None is a matter of speed: loosening one can make a bound false. docs/internals/bounds.md says what
the model of round-off assumes. The constants that only steer a method are in methods/tuning.py.
"""

from fsopt.data.checks import EPSILON

# Round-off in sums

# Of a column's sum, as a share of the sizes of its terms. Each term rounds in the weight, the slope
# and the product, by EPSILON / 2 each, and the compensated sum adds about one rounding more.
SUM_ERROR = 2 * EPSILON
# Of a score or a mean loss, likewise. These sums are not compensated, but their errors have mixed
# signs, so twice the above is typical however long they are.
VALUE_ERROR = 4 * EPSILON
# A pass folds its plain sum into the compensated one after about 8 entries a column. With a tile
# of rows under way, a plain sum has at most this many terms beyond one for each column.
UNCOMPENSATED_TERMS = 1024
# Equal terms all round the same way, so errors need not cancel: a run of equal rows can use this
# many allowances. Where that could exceed FORGIVEN, a result's sums are taken again exactly.
RUNS = 16
# Below this share of a dual value's terms the objective counts as absent. The bound divides by its
# weight, so the worst case of `UNCOMPENSATED_TERMS` errors then replaces the typical one.
NEGLIGIBLE = 1e-6
# A product of such a weight and a number of like size can underflow, by at most its square.
TINY_WEIGHT = 1e-100

# Sums that must be zero, because their coordinate is unbounded

# Such a sum may be this share of its terms, which is 450 roundings: enough for any order of
# summation. What is left is then paid for, at the size of the optimal scores.
VANISHING = 1e-13
# The solver keeps to this share of that limit, since `verify` adds in another order.
STRICTNESS = 0.5
# The quadratic models correct their slopes until the sums are far smaller still.
QUADRATIC_VANISHING = 16 * EPSILON
# An assumption: optimal scores are at most this many times the size at which the loss is least.
SCORE_REACH = 10.0
# For least squares that is a theorem, with a factor of 1: the fit is a projection of the targets.
SQUARED_SCORE_REACH = 2.0
# A sum that is this share of its terms short of escaping holds its coordinate back by itself,
# since that is 10,000 times what it can be off by.
SLACK = 1e-9
# With an l1 term, scaling the slopes down by the share e of l1 that is in doubt repairs every sum,
# and costs that share of the bound. Up to this e it is paid, to save a look at the columns.
SLIGHT = 1e-9
# A proof of infeasibility that leans on such a sum must hold by this share of its terms, which
# covers scores up to DECISIVE / VANISHING = 10,000 times their natural size.
DECISIVE = 1e-9
# A combination of columns counts as zero if, in every row, it is below this share of its terms.
# That is the round-off in a column that was computed from a few others.
DEPENDENT = 4 * EPSILON
# A Gram matrix has errors of EPSILON, so a pivot of this share of its diagonal keeps nine digits.
RELIABLE = 1e-7

# What `verify` grants

# NumPy's sums are not compensated. Their errors grow as the root of a chunk's 1,024 rows.
LEEWAY = 32
# The most that a claimed bound may exceed a recomputed one, as a share of the objective's size. A
# certificate can inflate its own round-off at will, which must not buy it more than this.
FORGIVEN = 1e-9
# The share of that which slopes rebuilt on Dask get outright, since their last digits depend on
# the machine.
REBUILT = 1e-3

# The passes understate a row's loss only beyond exp(230) = 7.7e99, where they follow its tangent.
# A risk that may hold such a row is evaluated again in NumPy before it is reported.
CAPPED_LOSS = 1e99
