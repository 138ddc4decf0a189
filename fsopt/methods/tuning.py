"""The constants that steer the Newton engine and the search for a level. No bound rests on them.

Each comment ends with the problem of bench/baseline that needs the constant, as
`python -m bench.baseline.constants` finds it. A limit only caps time or memory, and names none.
"""

# The path along which the smoothing and the barrier vanish.
TIGHTENING = 0.2  # their error falls to this share at a time: dro heart l1
CENTRED = 0.5  # once the decrement is this share of that error: cap heart net ball hinge
TO_BOUNDARY = 0.995  # the share of the way there that a step may go: cap heart net ball hinge
COLD_DEPTH, WARM_DEPTH = 0.5, 0.01  # how far inside a domain a run starts: cap heart net ball hinge
NARROW_BEND = 4.0  # a bend this many times narrower than the residuals is a kink: narrow huber
BLOCKED_STEPS = 4  # after so many tiny steps, the barrier loosens: curved boundary
SUFFICIENT_FALL = 0.1  # Armijo's share, for a full step: cap heart net ball logistic

# The last steps, for exact zeros and for the bound.
FACE_STEP_REACH = 30  # steps onto a face begin at this multiple of the tolerance: portfolio capped
PROOF_REACH = 10  # and a robust problem's bound at every step at this one: dro heart l1
BOUND_REACH, FIRST_BOUND = 3, 24  # likewise one that costs a pass, or after so many: tall logistic
ZERO_WIDTHS = 20  # a coefficient within so many smoothing widths is set to zero: huber abalone l1
STEPS_FOR_BOUND = 25  # that a stationary point waits for a bound: raw meats squares
LAGGING_STEPS = 3  # with a solved problem's bound behind, before polishing: raw caschool open box
POLISHING_ROUNDS = 12  # of refining the last dual point: raw meats squares
STIFFENING = 1e4  # the factor on the ridge in such a refinement: tiny ridge

# The Hessian.
ROUGH_STEPS, ROUGHER = 14, 3  # so many first steps may leave that many times the error: cap news20
RESIDUALS = 6  # that an iterative solve keeps before it restarts: many groups
EVEN_RIDGES = 10  # columns with less curvature than so many ridges are scaled alike: ridge news20
MANY_RISKS = 20  # with more, such a solve starts from one risk's gradient: many groups
ITERATED_SIZE = 140  # from this order on, rough steps iterate even on a formed Hessian: cap w8a
DEAR_MATRIX = 4  # at the cost of so many products, an old one preconditions them: tall logistic
OLD_ACCURACY = 0.03  # the residual that such a solve may leave: tall logistic
ALWAYS_FORMED, FORMED_FOR_GAIN = 400, 700  # orders up to which it is formed at once: many assets
KEPT_HESSIANS, ENTRIES_TO_KEEP = 4, 50_000  # updates suit few risks and much data: cap a9a tight
UNRESOLVED = 2e-14  # a column within this share of the others is dependent: raw driving quantile
UNRESOLVED_STEPS = 8  # in a row that rest on such a column, before QR factors: raw volat squares
FINEST_SHARE = 1e-2  # of the round-off, down to which QR steps sharpen: raw produc quantile

# General programs. Their problems are those of bench/mandates.py.
GENERAL_TIGHTENING, GENERAL_FACE_REACH = 0.1, 5  # in place of those above: mandate; sparse cap
FIRST_SET, SET_GROWTH = 1000, 3  # columns of a working set; its multiple that may join: sparse cap
SLIGHT_GIVE = 0.2  # a row with this share of a worst case's mean curvature has none: least CVaR
ALWAYS_DENSE = 150  # up to this order their system has a dense factor: monotone fit
SHORT_ROW = 30  # a row with more entries stays out of a sparse factor: monotone fit

# The start from a sample of the rows: cap w8a.
ENTRIES_TO_SAMPLE = 200_000  # below this, a step's overhead outweighs its passes
ENTRIES_TO_SAMPLE_BLOCKS = 50_000_000  # likewise a round's, on Dask
THINNING, LARGEST_SAMPLE = 8, 1 / 3  # it keeps one row in so many, and at most this share of all
LEAST_ROWS, ROWS_PER_COEFFICIENT = 1000, 10  # that each risk keeps at least

# The search for a level.
AIMED_STEPS = 20  # towards a first feasible point, with the objective in view: cap mushrooms
ESTIMATED_LEVELS = 60  # that may follow the oracle's guesses in a row: raw states cap hinge
LEVEL_MARGIN = 0.25  # a guess is raised by this share of the tolerance: raw states cap
CRAWLING_STEPS = 50  # that may fail to halve the error before the oracle restarts: three rows
ROOM = 8  # a strictly feasible point is inside by so many round-off errors: equality heart

# Limits.
IDLE_STEPS, FRUITLESS_STEPS, STALLS = 6, 100, 3  # steps without a fall, or a smaller gap; levels
STEPS_FOR_ZEROS, SAMPLE_STEPS, DIRECT_ROUNDS = 12, 10, 3  # for exact zeros, a sample, refinement
NEVER_FORMED, LONG_VECTOR = 2500, 200_000  # a Hessian of 100 MB; vectors of which few are kept
WIDEST_ROOT, ROOT_WORK = 1000, 1e10  # columns of a QR factorisation; rows times their square
MOST_PRODUCTS = 200  # with the Hessian, in one solve
FARTHEST = 1e13  # coefficients beyond this multiple of their natural size end a run
