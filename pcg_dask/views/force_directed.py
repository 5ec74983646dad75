"""A force-directed layout of a graph, found by minimising an energy.

Springs pull along the edges, all nodes repel, and a pull to the centre holds the components together.
networkx's layouts fling small components to the rim and leave a large one as a knot; this one fills an ellipse.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np
from scipy import fft, optimize, sparse, spatial
from scipy.sparse import csgraph

from pcg_dask._blas import one_blas_thread

_PIVOTS = 40
_BLOCK = 256
# More nodes than this repel through a mesh, and not pair by pair.
_MOST_PAIRWISE = 800
_MESH_CELLS, _MESH_WIDTH = 192, 5.0
# The most (node, edge) pairs for which nodes are moved off the edges that pass them.
_MOST_TO_CLEAR = 20_000


def place_nodes(
    n: int, rows: np.ndarray, cols: np.ndarray, weights: np.ndarray, aspect: float, quick: bool = False
) -> np.ndarray:
    """Return positions (n, 2) that fill about [0, aspect] × [0, 1]. The same graph gets the same ones.

    A `quick` layout takes one short search, and does not move nodes off the edges that pass them.
    """
    if n < 2:
        return np.tile([aspect / 2, 0.5], (n, 1))
    adjacency = _springs(n, rows, cols, weights)
    laplacian = csgraph.laplacian(adjacency)
    gravity = np.array([1 / aspect, aspect]) * 2 / (aspect + 1 / aspect)
    random = np.random.default_rng(0)
    # Small graphs can afford several tries, and show every needless crossing.
    starts = [_pivot_mds(adjacency, random)]
    starts += [random.normal(size=(n, 2)) for _ in range(0 if quick else min(8, 300 // n))]
    options = {"maxfun": 100 if quick else 300, "ftol": 1e-7}
    minimize = partial(optimize.minimize, method="L-BFGS-B", jac=True, options=options)
    with one_blas_thread():
        results = [minimize(_energy, start.ravel(), (laplacian, gravity)) for start in starts]
        best = min(results, key=lambda result: result.fun).x
        if 0 < n * len(rows) <= _MOST_TO_CLEAR and not quick:
            best = minimize(_energy_with_clearance, best, (laplacian, gravity, rows, cols)).x
    positions = best.reshape(n, 2)
    extent = np.ptp(positions, axis=0)
    centred = positions - positions.min(axis=0) - extent / 2
    # A flat layout, such as that of two nodes, is not stretched into a slope.
    return (centred / np.maximum(extent, extent.max() / (2 * aspect)) + 0.5) * [aspect, 1]


def place_in_gaps(n: int, taken: np.ndarray, aspect: float) -> np.ndarray:
    """Return n positions of an even grid over the same frame: those farthest from the taken ones."""
    across = np.linspace(0, 1, 2 + int(np.sqrt(2 * (n + len(taken)))))
    spots = np.stack(np.meshgrid(aspect * across, across), axis=-1).reshape(-1, 2)
    return spots[np.argsort(-spatial.KDTree(taken).query(spots)[0], kind="stable")[:n]]


def _springs(n: int, rows: np.ndarray, cols: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Return the stiffnesses (n, n), lower at well-connected nodes so that dense groups do not collapse."""
    weights = np.abs(weights) + 0.05 * np.abs(weights).max(initial=0) + 1e-9
    strength = np.bincount(rows, weights, n) + np.bincount(cols, weights, n)
    stiffness = 0.9 * np.sqrt(n) * weights / np.sqrt(strength[rows] * strength[cols])
    half = sparse.csr_array((stiffness, (rows.astype(np.int32), cols.astype(np.int32))), shape=(n, n))
    return half + half.T


def _pivot_mds(adjacency: sparse.csr_array, random: np.random.Generator) -> np.ndarray:
    """Scale the hop counts to a few pivots down to two dimensions (Brandes and Pich's pivot MDS)."""
    n = adjacency.shape[0]
    hops = csgraph.shortest_path(adjacency, unweighted=True, indices=random.permutation(n)[:_PIVOTS]).T
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes = np.linalg.svd(squares, full_matrices=False)[0][:, :2]
    return 0.5 * np.sqrt(n) * axes + random.normal(scale=0.05, size=(n, 2))


def _energy(flat: np.ndarray, laplacian: sparse.csr_array, gravity: np.ndarray) -> tuple[float, np.ndarray]:
    positions = flat.reshape(-1, 2)
    pull = laplacian @ positions + gravity * positions
    energy, push = (_repulsion if len(positions) <= _MOST_PAIRWISE else _mesh_repulsion)(positions)
    return float((positions * pull).sum() / 2 + energy), (pull + push).ravel()


def _repulsion(positions: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the energy and its gradient (n, 2): logarithmic at long range, and steeper between close nodes."""
    n, energy, gradient = len(positions), 0.0, np.empty(positions.shape)
    room = 0.6 / n
    norms = (positions**2).sum(axis=1)
    for start in range(0, n, _BLOCK):
        part = slice(start, start + _BLOCK)
        inverse = 1 / (norms[part, None] + (norms + room / 10) - 2 * positions[part] @ positions.T)
        energy += (np.log(inverse).sum() + room * inverse.sum()) / (4 * n)
        push = inverse * (1 + room * inverse) / n
        gradient[part] = push @ positions - positions[part] * push.sum(axis=1, keepdims=True)
    return energy, gradient


def _mesh_repulsion(positions: np.ndarray) -> tuple[float, np.ndarray]:
    """Approximate the logarithmic repulsion by the particle-mesh method, in time linear in n."""
    n, scale = len(positions), _MESH_CELLS / _MESH_WIDTH
    corner, past = np.divmod((positions * scale + _MESH_CELLS / 2).clip(0, _MESH_CELLS - 1.001), 1)
    steps = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])[:, None]
    points = (corner.astype(int) + steps) @ [_MESH_CELLS, 1]
    shares = np.where(steps, past, 1 - past)
    mass = np.bincount(points.ravel(), shares.prod(axis=2).ravel(), _MESH_CELLS**2)
    spectrum = fft.rfft2(mass.reshape(_MESH_CELLS, -1), (2 * _MESH_CELLS,) * 2) * _mesh_kernel()
    potential = fft.irfft2(spectrum)[:_MESH_CELLS, :_MESH_CELLS].ravel() / (2 * n)
    slopes = (2 * steps - 1) * shares[..., ::-1] * scale
    return mass @ potential / 2, (potential[points][..., None] * slopes).sum(axis=0)


@cache
def _mesh_kernel() -> np.ndarray:
    squares = fft.fftfreq(2 * _MESH_CELLS, 1 / (2 * _MESH_CELLS)) ** 2
    return fft.rfft2(-np.log((squares[:, None] + squares + 0.5) * (_MESH_WIDTH / _MESH_CELLS) ** 2))


def _energy_with_clearance(
    flat: np.ndarray, laplacian: sparse.csr_array, gravity: np.ndarray, rows: np.ndarray, cols: np.ndarray
) -> tuple[float, np.ndarray]:
    """Add a cost for a node that lies on another pair's edge, where it would read as part of a chain."""
    energy, gradient = _energy(flat, laplacian, gravity)
    positions = flat.reshape(-1, 2)
    n, each = len(positions), np.arange(len(rows))
    span, offset = positions[cols] - positions[rows], positions[:, None] - positions[rows]
    along = ((offset * span).sum(axis=2) / ((span**2).sum(axis=1) + 1e-12)).clip(0, 1)[..., None]
    gap = offset - along * span
    reach = 0.03 / n
    cost = 0.02 * min(1, n / len(rows)) * np.exp(-(gap**2).sum(axis=2) / reach)
    cost[rows, each] = cost[cols, each] = 0
    slope = -2 / reach * cost[..., None] * gap
    pushed = slope.sum(axis=1)
    np.subtract.at(pushed, rows, (slope * (1 - along)).sum(axis=0))
    np.subtract.at(pushed, cols, (slope * along).sum(axis=0))
    return energy + cost.sum(), gradient + pushed.ravel()
