"""The solver's tuned constants. They set its speed and which optimum it finds, never what it certifies.

Kernels freeze those that they read when they are compiled, so `kernels.jit` keys its cache on them.
`python -m benchmarks.solver.constants NAME=VALUE` shows the effect of changing one.
"""

# Starts. ρmax is c·max|Sij|, above which the empty graph is stationary. A continuation approaches a penalty
# through smaller ones, its stages.
CONTINUATION_ABOVE = 0.6  # above this share of ρmax, a denser start often does better
CONTINUATION_FROM = 0.4  # at this share of ρmax, hubs have begun to form
CONTINUATION_RATIO = 1.3  # hubs survive steps of this size
CONTINUATION_MAX_STAGES = 20  # a cap for a huge penalty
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
REFACTOR_BELOW = 0.7  # with less of the working set left as edges, a new factor makes the scan cheaper
LBFGS_MEMORY = 10  # steps remembered; each costs four passes over the pairs in every later step
HUBS_TRIED = 4  # variables whose pairs are all admitted after a scan; the best of them outgrows the others
STAGE_ROUNDS, STAGE_STEPS, STAGE_MOVE = 6, 100, 0.3  # a stage ends once no log Θii moves so much in a round
STAGE_ADMITTED = 0.1  # other pairs admitted for each variable on a stage, enough to start small hubs
STEPS_A_PASS = 5  # quasi-Newton steps that count as one iteration of `max_iter`
MAX_CORE_SHARE = 0.4  # with a dense core of this share of the variables, fused passes are faster
MAX_DENSE = 5_000  # up to here they may form a factored matrix, for which they need about 2 GB

# Blocks.
SMALLEST_SPLIT = 56  # setting up a smaller block costs more than splitting would save
SPLIT_MARGIN = 0.85  # pairs this near the bound share a block, as a small rise in ξ would link them
NEARLY_WHOLE = 0.9  # a component with this share of the variables saves too little

# Runs of passes. Each tuple is a `workspace.StepControl`.
FAST_STEPS = (0.03, 2.8, 0.2, 120.0)  # the fastest on the reference problems
DAMPED_STEPS = (0.002, 1.3, 0.02, 400.0)  # for when fast passes oscillate
DEFAULT_ITERATIONS = 5_000  # far more than a fit that converges needs
CHECK_EVERY = 60  # passes between certificates, which cost a few passes each
PASSES_PER_VARIABLE = 3  # passes a variable before Newton steps, which cost more the larger the block
FIRST_CHECK, LOOSEST_CHANGE = 1.5, 0.03  # the residual is usually below the last change, once that is small
TIGHTENING = (1e-3, 0.7)  # bounds on the next target over the last change, so that it is near but new
MAX_REJECTIONS, REJECTION_TIGHTENING = 3, 0.03  # Θ lags behind W, so a worse certificate earns more passes
AMPLIFIED, NEWTON_CHANGE = 1e4, 1e-9  # where Θ magnifies W's error so much, only Newton steps can finish
SMALL_CHANGE, SAME_XI = 3e-3, 5e-3  # with so little change, and ξ so near a known optimum, passes end there
STAGE_PASSES, STAGE_CHANGE = 25, 0.1  # enough to carry the hubs to the next stage
SAFE_STAGE_TOL, SAFE_STAGE_PASSES = 0.1, 500  # the same, over ρ, after the short stages broke down

# The safeguard.
DESCENT_STEPS, DAMPED_PASSES = 30, 240  # one turn of each costs about the same
MIN_PROGRESS, IDLE_TURNS = 0.7, 2  # it ends after so many turns that leave this share of the residual
LARGEST_NEWTON = 1_000  # Newton steps hold a dozen dense matrices, and multiply them
EXACT_PASS_ABOVE = 0.05  # in larger blocks an exact pass is worth its cost above this residual over c
HALVINGS = 30  # of a line search; a first step can be so much too long when many edges enter at one hub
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
NEAR_TOLS = 10  # pairs within so many tolerances of the bound may soon cross it
WIDEN_TOLS = 100  # a smaller violation waits for the next pass
LASSO_TOL, LASSO_CHANGE = 0.03, 0.1  # a lasso is solved to a share of the last change, which starts at 0.1
SAFE_INFLATION = 5.0  # above this variance inflation, errors in the slope move β too far
MAX_WIDENED = 300  # a larger lasso is too slow to solve twice in a pass
LEAF_XI = 0.35  # a hub's leaves have less than this share of its ξ
DAMP_ABOVE_PENALTY = 1.5  # ξ overshoots in proportion to the penalty on its edges beyond this
DAMP, UNDAMP, MIN_DAMPING = 0.5, 1.5, 0.05  # an oscillating ξ is damped faster than it is released
BREAKDOWN_CHANGE = 300.0  # passes do not recover from a larger change

# One lasso.
LARGE_LASSO = 160  # a larger Gram matrix leaves the cache, and must be read along its rows
PRUNE_ABOVE = 32  # conjugate gradients remove one variable a step, which is too few for a larger lasso
ADMITTED = 0.5  # of the worst violation: lesser ones often vanish once the worst are in
STEPS_EACH = 6  # a cap for each variable, which only a stalled lasso meets
MAX_LASSO_FLOPS = 1_600_000  # times STEPS_EACH: multiplications after which a lasso waits for the next pass

# Anderson acceleration.
ANDERSON_DEPTH = 5  # each pass remembered costs a triangle of W in memory and time
DRIFT_WEIGHT = 0.05  # a column's total movement is a sum of many entries, and would swamp its step in ξ
# Passes that must point to a saddle, and the longest move in log ξ away from it.
ESCAPE_AFTER, ESCAPE = 3, 0.05
