"""The constants that steer the engines, with their reasons. None of them can make an answer wrong."""


class Shared:
    ROUNDING = 1e-15  # a relative error this small cannot fall further
    RUNAWAY = 1e9  # multipliers, or a point, this many times larger than the data suggest a ray
    DIVERGED = 1e30  # of X, S or the dual value; their products would soon overflow
    AFFORDABLE_BYTES = 2e9  # `auto` builds no engine that needs more
    MOST_PRODUCTS = 300  # in one run of CG; a fresh Newton step then gains more
    STALL_SHARE = 0.7  # of all work so far: first-order methods cross plateaus nearly this long
    NEW_COLUMNS = 8  # at a time; the vector kernels take eight for the price of one
    THIN_SHARE = 0.3  # of the order; a wider factor costs as much as the whole matrix
    ESCAPE_SHARE = 0.1  # of the lowest eigenvalue; higher ones often vanish once that is mended
    HARMLESS_SHARE = 0.3  # of the η that the tolerance allows, which no new column is spent on
    MOST_OVERLAP = 0.5  # with the factor's span, for an eigenvector to count as new
    NEGLIGIBLE_COLUMN = 1e-7  # of the longest; X holds its square, which is rounding error
    DEAD_SQUARE = 1e-11  # the same for a squared length that was found from YᵀY, with fewer digits
    DROP_LEVELS = 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-15  # of X's largest eigenvalue, tried in turn


class Choice(Shared):
    QUICK_SECONDS = 0.15  # a solve this short is not worth trying to beat
    SHORT_SECONDS = 1.0  # an interior-point engine this fast tries every form before a slow one starts
    QUICK_RATIO = 10.0  # and so do those that take up to so many times as long
    LATE_RATIO = 30.0  # times the time of a quick engine that has failed, for each slow one
    LONG_SECONDS = 8.0  # in a shorter solve, the eigendecompositions that a dense factor saves are cheap
    SYMMETRY_SECONDS = 15.0  # a solve this long repays the search for symmetry
    LAST_RESORT_SECONDS = 20.0  # for one engine, after the likelier ones have failed
    VERY_LONG_SECONDS = 60.0  # before so long a solve, even an unlikely trial is made
    WORTH_OF_A_HINT = 10.0  # seconds that an engine is charged for ignoring the caller's start or rank
    TRIAL_SHARE = 0.15  # of a full-rank engine's time, which is all that a failed trial wastes
    LEAST_TRIAL = 0.09  # seconds, which even an easy problem needs to show that it is one
    PROBE_SHARE = 0.5  # the same for projection, which gives up early unless its rate will get it there
    PROBE_RATIO = 6.0  # of the two estimates, up to which projection's first report is as cheap as a trial
    MOST_SHARERS = 3.0  # rows to an entry of X, in the mean, for the rows to count as nearly orthogonal
    OVERRUN = 4.0  # times its estimate: an engine that heads for more lets its rival try
    SMALL_ORDER = 32  # a factor of a block this small saves next to nothing
    USEFUL_ERROR = 0.3  # an iterate further off than this is no better a start than none
    MOST_OFFERS = 3  # of points that fail the proof, before a fragile reduction gets the blame
    SETTLED = 1e-3  # an iterate this near its optimum shows which upper bounds that optimum breaks


class Interior(Shared):
    STEPS, MOST_SECONDS = 18, 1800  # of a usual solve; and the longest solve that `auto` starts
    VECTOR_PENALTY = 10  # on the estimate: on cones of vectors Clarabel needs fewer steps
    START, FAR_START = (3e1, 3e2), (1e6, 1e6)  # X and S as multiples of I, which should exceed the solution
    WIDENING = 1e-2  # of tol: the cone grows by too little to show in the answer
    NEAR = 1e-2  # a stall further from the optimum than this is not for want of an interior
    PATIENCE, FALL = 8, 0.8  # a healthy step gains far more than a fifth
    LEAST_ERRORS = 1e-16, 1e-9, 1e-13  # the error, the KKT residuals and X•S, under which a fall is noise
    RAY_RANGE = 1e-2, 1e-4  # distances from a ray: at which nearing it is progress; at which a stall is one
    ROW_ACCURACY = 1e-5  # of tol: what a step may leave of the rows, since such errors add up
    FORCING = 0.01  # of the primal residual, which is enough while that is large
    REFINEMENTS = 10  # of one direction; each must remove at least `LEAST_GAIN` of its squared error
    LEAST_GAIN = 0.01
    PREDICTOR_SHARE = 0.98  # of the step to the boundary
    STEP_SHARES = 0.9, 0.99  # the same for the corrector, after a short predictor and after a full one
    BACKTRACKS, BACKTRACK = 10, 0.7  # where an estimated step to the boundary was too long
    CORRECTOR_RATIOS = 4, 10  # Schur complement over the rest of a step, from which one more corrector pays
    CAREFUL_CORRECTORS = 4  # after a stall, whatever they cost
    EXTRA_STEPS, EXTRA_GAIN = 3, 100  # past the tolerance, so that small eigenvalues of X can be dropped
    SHIFTS = 1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3  # of the diagonal; dependent rows make M singular
    OBLIQUE_ORDER = 300  # above this a point on the way keeps its Cholesky factor, at a tenth of the cost
    INNER_RESIDUAL, INNER_GAP = 1e-3, 100.0  # of its gap, and of tol: a step that verification can use


class Chordal(Shared):
    STEPS, MOST_SECONDS = 36, Interior.MOST_SECONDS  # the analyses before the first take as long as 18
    LOADING_SECONDS = 0.15  # a share of the time to load the kernels, which a second solve saves
    EXTRA_STEPS, EXTRA_GAIN = 6, 1000  # what a thin completion drops adds up along the clique tree
    OVERRUN = 2.0  # times the next engine's estimate: the analysis is paid for by then


class LowRank(Shared):
    FIRST_RANK = 8  # most answers of low rank fit, and dead columns are cheap to drop
    ENTRY_BYTES = 110  # for each entry of the factor, in the arrays of a Newton step
    DEAR_PRODUCT = 0.01  # seconds for a step of CG, from which half as many are tried first
    NEWTON_STEPS = 30  # per update of the multipliers; more mean that σ is too high
    FLAT_STEPS = 5  # that gain next to nothing, which shows a face of solutions
    LANCZOS_STEPS = 30, 300, 5000  # least; most while estimates miss the tolerance; most after a failed proof
    SEARCH_SHARE, FREE_SEARCH = 0.3, 0.02  # for eigenvalues: of the work on Y, and seconds that never count
    RICH_SHARE = 0.9  # of the directions sought; when so many are found, twice as many are sought next
    MOST_NEW_COLUMNS = 32  # the limit of that doubling
    WIDEST_FACE = 4  # directions beside spheres; each adds a copy of the factor to a projection's work
    COMING_SHARE = 0.3  # of what the next multipliers will do to S: a smaller negative eigenvalue may then go
    SPHERE_STIFFNESS = 100.0  # times σ, for their rows in a preconditioner, which then nearly keeps to them
    STEPS_PER_COLUMN = 8  # of Lanczos, to find that many
    PATIENCE, FALL = 25, 0.7  # updates; the residuals rise for a while after each new column
    NEAR_ERRORS = 1e-3, 1e-2  # a trial with so small an error is worth finishing
    NEAR_RATIOS = 5, 1  # times its limit, which it gets at those errors and in proportion between them
    POLISH_ERROR, POLISH_PRODUCTS = 3e-2, 50  # polishing pays near the answer, and once CG runs this long
    BEND_PRODUCTS = 20  # the second-order correction of a step needs few digits
    DIAGONAL_PRODUCTS = 20  # per Newton step, from which blocks repay their building
    FIRST_WEIGHT = 0.25  # of the σ at which the rows curve L as much as the cost does; more is hard at first
    MOST_BEND = 0.2  # of the factor's length, after which a line search on the spheres looks no further
    SHORTEST_STEP = 1e-4  # a rise in L at a shorter one is rounding
    ROWS_PER_COLUMN = 3  # at an index, from which its block is no better than its diagonal
    CHEAP_PRODUCTS = 5  # a step of so few, under the diagonal preconditioner, costs less than its bend would
    HALVINGS, KEPT_FALL = 30, 0.3  # of a step, until it keeps this share of its fall back on the spheres
    HEIGHT_NOISE = 1e-12  # of the terms of L; a smaller change is rounding
    SHORT_COLUMNS = 3e-2, 3e-3, 3e-4, 1e-5  # of the longest: the levels at which dropping is tried
    PENALTY_RANGE = 1e-3, 1e14
    WANTED_FALL = 0.25  # of the infeasibility per update, or σ rises (Burer and Monteiro 2003)
    EASY_STEPS = 4  # Newton steps, after which σ rises twice as fast
    BARRIER_SHARE = 0.3  # of an update's gain: the smoothing stays under the error that is left
    MOST_ROW_BOOST = 100  # of σ, for a row whose gradient nearly vanishes
    DAMPINGS = 1e-9, 1e-2, 1e12  # of the factored Hessian: least, first, and that at which it is given up


class DenseLowRank(Shared):
    LEAST_ORDER = 48  # smaller blocks are decomposed as fast as they are multiplied
    MANY = 0.15  # of the entries of X, that must be bounded or in doubleton equalities
    NEWTON_STEPS = 2, 6  # per update of the multipliers, which gain more than further steps
    PRODUCTS_PER_DIGIT = 20  # in a Newton step, for each digit that has been gained
    SIGMA_STEP = 1.5  # larger changes make the rank swing
    LEAST_SHARE = 0.1  # of its limit, which a trial gets whatever its rank: that often falls again
    PATIENCE = 60  # updates before any stall counts; its error falls late and suddenly


class Projection(Shared):
    STEPS, LEAST_SQUARES_STEPS = 700, 200  # of a usual solve; the second objective is strongly convex
    SET_UP_SECONDS = 0.3  # which keeps it from problems that the interior method solves at once
    BATCH = 20  # steps between reports, at least; a report costs about two
    PATIENCE = 3500  # steps
    LEAST_SHARE = 0.15  # of its limit, which a trial gets whatever its rate
    WARM_UP = 100.0  # steps, before the rate means anything
    STEADY = 1e-3  # a move that changes by less than this share leads along a ray
    MEMORY, MOST_STORED = 10, 2e7  # of Anderson's acceleration, in steps and in numbers
    RELAXATION = 1.6  # the usual choice for ADMM
    FIRST_WAIT = 10  # steps before σ may change; the wait grows, so that σ settles
    SIGMA_RANGE, MOST_NEWTON_SIGMA = (1e-7, 1e7), 1e9
    NEWTON_COST, NEWTON_PATIENCE = 250, 1500  # in steps of splitting: a usual finish, and a first turn
    NEWTON_STEPS, EASY_STEPS = 15, 5  # per update of x: the most, and few enough for σ to treble
    PRODUCT_COST = 0.2  # of a step of splitting, for one of CG


class FixedDiagonal(Shared):
    LOADING_SECONDS = 0.02  # a process loads the kernels once, so each solve is charged a tenth of that
    RANK_PER_LOG = 2.3  # times log n, which is enough on most sparse graphs
    ENTRY_BYTES = 16  # for each entry of the factor: its copies in a snapshot, and the answer
    FIRST_SWEEPS = 28  # a look at the spectrum costs about twenty
    CALL_WORK, STEP_WORK = 2e8, 1e10  # multiplications between looks at the budget, and between reports
    MARGIN = 1.3  # on the estimate of η: a few more sweeps are cheaper than a failed proof
    WIDE_MARGIN, USUAL_MISS = 1.7, 1.45  # with no spare column, the factor's span may not show λ_min
    SINGLE_RANGE = 1e15  # the largest multiplier whose square is safe in single precision
    SINGLE_ERROR, DOUBLE_ERROR = 2e-7, 2e-14  # the shares of ‖S‖ down to which sweeps are trusted
    PATIENCE, MOST_SWEEPS = 1000, 20_000  # from there on Newton's method is faster
    RELAXED_DAMPING, STEPPED_DAMPING, FIRST_AGE = 5.0, 6.0, 14.0  # the damping is one of these over the age
    AGEING_SHARE, DAMPING_SHARE = 0.2, 0.05  # see `Momentum.adapt`; grids run best at about 0.6
    SHORTEST_STEP = 0.05
    BALANCE_WEIGHT = 5.0  # times the mean absolute row sum of the cost: what a balance adds to S along its v
    OFFSET_RATE = 0.5  # of the damping; from 1 on, the offsets of balance rows would swing ever wider


class IdentityBlocks(Shared):
    USUAL_PRODUCTS, MOST_PRODUCTS = 100, 200  # in a solve, and in one step
    LONG_RUN = 30  # of CG, after which a new preconditioner may pay
    PATIENCE = 100  # steps; far from the answer, the cost falls for long while the gradient does not
    START_ACCURACY, PROBE_ACCURACY = 0.05, 0.003  # of eigenvalues: for a start, and to tell their signs
    EIGENVALUE_ROUNDS = 100
    TRUSTED_STEPS, PROBE_PERIOD = 7, 3  # a tight relaxation is solved in so few steps
    NEARLY_STATIONARY = 1e-3  # of the estimated error; from here on a doubtful rank is probed
    LOOSE = 2  # from this many times the least rank, and with no factor to help, general engines are faster
    FIRST_RADIUS, MOST_SHRINKINGS = 30.0, 12  # times the preconditioned gradient, so that Newton's step fits
    MARGIN = 4.0  # on the estimate of η: another step is cheaper than a failed proof
    MOST_FAILED_PROOFS, WARINESS = 4, 30.0  # and by how much each one widens that margin
    MOST_FILL, MOST_FLOPS = 3e7, 3e10  # of one factorisation, which the budget cannot interrupt
    WORTH_IN_PRODUCTS = 3e3  # a factor that costs more is put off until the diagonal has proved too weak
    LEAST_SHIFT, SHIFT_GROWTH = 1e-10, 30.0  # as shares of each row's absolute sum


class Clarabel(Shared):
    STEPS, MOST_SECONDS = 20, 300  # of a usual solve; and the longest solve that `auto` starts
    SHORT_SECONDS = 0.006  # our own way takes as long on a problem in standard form, and twice that on others
    FINEST = 1e-14  # of its tolerances; it only stalls on smaller ones
    LARGEST_RATIO = 1e30  # of κ/τ. A ray is then as good as it gets, and further steps overflow into a panic


class Ipopt(Shared):
    PATIENCE = 6  # runs; each is a whole local solve
    ITERATIONS = 300  # a run that needs more is short of columns
    FINEST = 1e-14  # of its tolerances
    ESCAPE_LENGTH = 0.3  # of a typical column, which is enough to leave a saddle
    ESCAPE_PUSH = 1e-3  # the same for a variable at its bound
    LANCZOS_STEPS = 1000, 8000  # at first, and at most; they are cheap beside a run
    EIGENVALUE_SECONDS = 0.03  # a dense eigensolver is used where it takes no more
    HORIZON = 1e5  # variables this many times their units start a search for a ray
