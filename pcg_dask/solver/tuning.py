"""The solver's tuned constants. They set its speed and which optimum it finds, never what it certifies.

Kernels freeze those that they read when they are compiled, so `kernels.jit` keys its cache on them.
"""

# Starts. ρmax is c·max|Sij|, above which the empty graph is stationary. A continuation approaches a penalty
# through smaller ones, its stages.
CONTINUATION_ABOVE = 0.6  # above this share of ρmax, a denser start often does better
CONTINUATION_FROM = 0.4  # at this share of ρmax, hubs have begun to form
CONTINUATION_RATIO, CONTINUATION_MAX_STAGES = (
    1.3,
    20,
)  # hubs survive steps of this size; the cap is for a huge penalty
CONTINUATION_MAX_DEGREE = 200  # a first stage with more candidates per variable costs more than the fit
RESTART_AFTER_PASSES = 120  # a search of more passes met a flat region, with other optima near
LOOSE_TOL, LOOSE_PASSES = 0.03, 120  # a residual of this share of the penalty shows a graph's shape
SMOOTH_PATH = 0.05  # a path whose log ξ bends less than this from one penalty to the next has not jumped
SAME_OBJECTIVE = 1e-6  # closer objectives are a tie, which the converged fit wins

# The pilot path.
# Ratios of one penalty to the last, while edges multiply slowly or fast.
PILOT_STEP, PILOT_SMALLEST_STEP = 0.8, 0.97
PILOT_OVERSHOOT, PILOT_AIM = 4, 1.5  # a step that promises 4 budgets of edges is cut to promise 1.5
PILOT_LOWEST, PILOT_HIGHEST = 1e-3, 50  # shares of ρmax that end a search whose edges never change
PILOT_WIDE_AIM = 1.03  # a scan counts the edges to come, so a step can aim closer
PILOT_WIDE_NEAR = 1.1  # such a step is kept: noise enters so steeply that interpolating would land far short
PILOT_ABOVE = 1.02  # just above ρmax, the empty graph is stationary beyond a loose fit's error
PILOT_NARROWEST = 0.95  # the lowest penalty over the highest, at most, so that the grid's points differ
PILOT_MAX_DENSITY = 0.9  # the last tenth of the pairs needs penalties near zero

# Wide problems.
WIDE = 1_500  # with more variables, passes over p × p arrays wait on memory
WIDE_C = 0.5  # below this c, Δ is conditioned well enough for quasi-Newton steps
MAX_ALLOWED_PAIRS = 25_000_000  # listing more allowed pairs, to raise the limit on c, takes too much memory
CORE_DENSITY = 12  # LAPACK is faster than sparse loops on columns with more than one non-zero in so many
SCAN_WIDTH = 128  # columns scanned together: enough for BLAS, and few enough to stay in the cache
CANDIDATES_EACH = 8  # candidates kept for each variable; most variables gain fewer edges between two scans
# Pairs admitted at once for each variable, beside half the edges; more would fill the factor.
ADMITTED_EACH = 2
ADMIT_MARGIN = 0.998  # pairs this near the bound are admitted too, which usually saves a scan
FEW_ENTERING, ROUND_STEPS = 0.02, 50  # while more pairs enter for each variable, polishing would be wasted
REFACTOR_BELOW = (
    0.7  # with a smaller share of the working set left as edges, a new factor makes the scan cheaper
)
LBFGS_MEMORY = 10  # steps remembered; each costs four passes over the pairs in every later step
WIDE_HALVINGS = 30  # a first step can be this far too long when thousands of edges enter at one hub
HUBS_TRIED = 4  # variables whose pairs are all admitted after a scan; the best of them outgrows the others
STAGE_ROUNDS, STAGE_STEPS, STAGE_MOVE = (
    6,
    100,
    0.3,
)  # a stage is left once no Θii moves by this much in a round
STAGE_ADMITTED = 0.1  # other pairs admitted for each variable on a stage, enough to start small hubs
STEPS_A_PASS = 5  # quasi-Newton steps that count as one iteration of `max_iter`
MAX_CORE_SHARE = 0.4  # with a dense core of this share of the variables, fused passes are faster
MAX_DENSE = 5_000  # up to here they may form a factored matrix, for which they need about 2 GB

# Blocks.
SMALLEST_SPLIT = 56  # setting up a smaller block costs more than splitting would save
SPLIT_MARGIN = 0.85  # pairs this near the bound share a block, as a small rise in ξ would link them
NEARLY_WHOLE = 0.9  # a component with this share of the variables saves too little

# Runs of passes. Each tuple is a `workspace.StepControl`.
FAST_STEPS = (0.03, 2.8, 0.2)  # the fastest on the reference problems
CONTINUATION_STEPS = (0.03, 2.8, 0.0)  # a stage is too short for mixing
DAMPED_STEPS = (0.002, 1.3, 0.02)  # for when fast passes oscillate
DEFAULT_ITERATIONS = 5_000  # far more than a fit that converges needs
CHECK_EVERY = 60  # passes between certificates, which cost a few passes each
PASSES_PER_VARIABLE = 3  # passes a variable before Newton steps, which cost more the larger the block
FIRST_CHECK, LOOSEST_CHANGE = 1.5, 0.03  # the residual is usually below the last change, once that is small
TIGHTENING = (1e-3, 0.7)  # bounds on the next target over the last change, so that it is near but new
MAX_REJECTIONS, REJECTION_TIGHTENING = (
    3,
    0.03,
)  # Θ lags behind W, so a worse certificate first earns a tighter target
AMPLIFIED, NEWTON_CHANGE = 1e4, 1e-9  # where Θ magnifies W's error so much, only Newton steps can finish
NEGLIGIBLE_CHANGE = 1e-8  # with less change than this, Θ no longer lags
SMALL_CHANGE, SAME_XI = (
    3e-3,
    5e-3,
)  # passes this settled, with ξ this near a known solution's, are heading for it
FIRST_STAGE_PASSES = 25  # hubs grow from small beginnings, so the first stage must settle
STAGE_PASSES, STAGE_CHANGE = 8, 0.1  # later stages need only carry the hubs along
SAFE_STAGE_TOL, SAFE_STAGE_PASSES = 0.1, 500  # the same, over ρ, after the short stages broke down
MAX_RESCALING = 1.35  # rescaling W − S further often leaves W indefinite
HUB_COLLAPSE = 3  # a Θii that falls by this factor from one penalty to the next was a hub

# The safeguard.
DESCENT_STEPS, DAMPED_PASSES = 30, 240  # one turn of each costs about the same
MIN_PROGRESS, IDLE_TURNS = 0.7, 2  # it ends after so many turns that leave this share of the residual
LARGEST_NEWTON = 1_000  # Newton steps hold a dozen dense matrices, and multiply them
EXACT_PASS_ABOVE = 0.05  # in larger blocks an exact pass is worth its cost above this residual over c
HALVINGS = 12  # a shorter Newton step gains less than an exact pass
LARGEST_DIRECT = 2_000  # up to so many unknowns, factorising the Hessian is affordable
CONJUGATE_STEPS, CONJUGATE_GOAL = 60, 1e-3  # beyond it, an inexact direction is enough
MIN_CURVATURE = 1e-6  # less curvature would send a step out of the model's reach
MAX_CONSTRAINTS = 200  # each entry fixed at zero costs a solve
EXACT_ROUNDS = 3  # a column and its ξ have all but settled after these
LARGEST_RECHECK = 1_000  # a second, dense certificate is too slow beyond this
DIVERGING = 1e3  # a Θii of fewer times c is no reason to look for dependent columns
SUSPECT_SHARES = (0.1, 1e-2, 1e-3, 0)  # of the largest Θii: dependent columns grow together

# One fused pass.
ACTIVE_SET_ROUNDS = 8  # how often a column's lasso may be widened before the next pass takes over
SPARE_CANDIDATES = 16  # beyond twice the support; most of any more would stay at zero
NEAR_BOUND, NEAR_TOLS = 0.9, 10  # pairs this near the bound, as a share and in tolerances, may soon cross it
WIDEN_TOLS = 100  # a smaller violation waits for the next pass
GENTLE_CUT, SHARP_CUT = 0.3, 0.6  # raise the bound towards the worst gap when candidates are too many
CROWD = 4  # the cut is sharp when they are so many times too many
LASSO_TOL, LASSO_CHANGE = 0.03, 0.1  # a lasso is solved to a share of the last change, which starts at 0.1
SAFE_INFLATION = 5.0  # above this variance inflation, errors in the slope move β too far
HUB_DEGREE = 300  # a larger lasso is too ill-conditioned to give its own ξ
LEAF_XI = 0.5  # a hub's leaves have less than this share of its ξ
SCHUR_LOW, SCHUR_HIGH = 0.3, 5.0  # a hub's Schur complement stays this near 1/ξ², as its estimate is noisy
DAMP_ABOVE_PENALTY = 1.5  # ξ overshoots in proportion to the penalty on its edges beyond this
OSCILLATION = 0.5  # a step that undoes this share of the last is an oscillation
DAMP, UNDAMP, MIN_DAMPING = 0.5, 1.5, 0.05  # damping sets in faster than it wears off
BREAKDOWN_CHANGE = 300.0  # passes do not recover from a larger change

# One lasso.
LARGE_LASSO = 160  # a larger Gram matrix leaves the cache, and must be read along its rows
PRUNE_ABOVE = (
    32  # conjugate gradients remove one variable a step; in a larger lasso coordinate steps remove more
)
ORTHANT_SOLVES, ORTHANT_STEPS, ORTHANT_GOAL = (
    4,
    25,
    0.01,
)  # a large lasso's signs are mostly right after a few rough solves
ADMITTED = 0.5  # of the worst violation: lesser ones often vanish once the worst are in
FEWEST_STEPS, STEPS_EACH = 30, 6  # a cap, in all and for each variable, that only a stalled lasso meets
MAX_LASSO_FLOPS = 10_000_000  # multiplications after which a hub's lasso waits for the next pass
# Gathering a smaller lasso, outright or over p, costs too little to avoid.
CD_MIN_SIZE, CD_MIN_SHARE = 56, 0.25
CD_MAX_INFLATION = 2.0  # above this variance inflation, coordinate descent is too slow to try
CD_ROUNDS, CD_GOAL = 3, 0.4  # it is kept if within so many rounds its steps fall to this share

# Anderson acceleration.
ANDERSON_DEPTH = 5  # each pass remembered costs a triangle of W in memory and time
DRIFT_WEIGHT = 0.05  # a column's total movement is a sum of many entries, and would swamp its step in ξ
# Passes that must point to a saddle, and the longest move in log ξ away from it.
ESCAPE_AFTER, ESCAPE = 3, 0.05
# The next change is taken to fall this much slower than the last, and tenfold at most.
RATE_MARGIN, FASTEST_RATE = 1.5, 0.1
KEEP_MIXING = 5  # mixed passes are not monotone, so mixing goes on up to this many times `mix_below`
