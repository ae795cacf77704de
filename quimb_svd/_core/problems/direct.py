"""Exact starts for small operators: a dense decomposition, or inverse iteration on a sparse LU."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from ..krylov import HIGHEST, SMALLEST, Objective, Solve, factor_lu, solve_for_basis, step_inverse
from ..networks import MPO, to_matrix, to_sparse, to_whole_vectors
from ..sweep import Problem, has_stalled
from ..tensors import EPS, memory
from ..tensors import linalg as la

ALWAYS_DENSE = 2**24
"""While rows × columns × the lesser of them is within this, a dense SVD beats any sweep."""
DENSE_FOR_SMALLEST = 2**31
"""This takes its place for the smallest values, whose sweeps are slower and meet local minima."""
PER_NUMBER = 3000
"""Each number in the operator's cores raises both by this, since large cores mean no structure."""
START_BOND = 64
"""So does the cube of this many times the largest site, for the dense solves of the start."""
UNGRADED = 0.05
"""If the k largest values are within this ratio, a Gram matrix has all their digits."""
LARGEST_SPARSE, LU_WORK = 2**18, 1.5e11
"""An LU may have this many rows, and take this many multiplications: some ten seconds."""
QUICK_NUMBERS, FEW_CHANNELS = 2**23, 32
"""With an LU of more real numbers than this, inverse iteration takes seconds. Sweeps then come
first, if the operator has no more channels than this."""
GUARDS, MOST_STEPS = 12, 40
"""Inverse iteration has so many guard vectors, and takes at most so many steps."""
REFINEMENTS = 2
"""With deflation vectors, each solve is made up to so many times."""
MOST_ENTRIES = 2**22
"""A matrix that is written out may have this many entries. A dense one may have more if the cores
are large, and a sparse one four times as many if it has few rows."""
FEWEST_ROWS = 256
"""With no more rows than this, a dense decomposition beats inverse iteration."""
FEW_ROWS = 2**12
"""Up to this many rows, an LU is affordable even if it is dense."""
MOST_VECTORS = 100
"""Inverse iteration finds at most this many vectors."""
TOL_SHARE = 0.01
"""It aims at this part of the tolerance."""
LOOSEST = 1e-10
"""It aims at no larger residual than this."""
STALLED = 0.7
"""It gives up after a step that leaves this part of the residual."""
FINEST = 1e-14
"""It aims at no smaller residual than this."""
AFTER_STALL = 3e-14, 1e-12
"""After a stall, what the values need is taken to lie between these two residuals."""


class Exact(NamedTuple):
    """The best k values of the whole matrix, and their vectors as rows.

    The values are in units of ``2**mpo.exponent``.
    """

    U: np.ndarray
    values: np.ndarray
    V: np.ndarray


def is_small(mpo: MPO, objective: Objective) -> bool:
    """Return whether a dense decomposition beats sweeps."""
    rows, cols = mpo.shape
    numbers = sum(math.prod(core.shape) for core in mpo.cores)
    limit = DENSE_FOR_SMALLEST if objective.seeks_smallest else ALWAYS_DENSE
    # On a large site, the first local problems would be nearly the whole matrix already.
    local = START_BOND * max(mpo.col_dims)
    is_quick = rows * cols * min(rows, cols) <= limit + PER_NUMBER * numbers + local**3
    return is_quick and rows * cols <= 64 * numbers + MOST_ENTRIES and memory.fits(64 * rows * cols)


def decompose(problem: Problem, k: int) -> Exact:
    """Return the problem's best k vectors, by a dense decomposition."""
    (rows, cols), eigen = problem.spaces(), problem.ranking.of_eigenvalues
    matrix, free = to_matrix(problem.mpo)[rows.members][:, cols.members], None
    if deflation := problem.deflation.rows:
        free = scipy.linalg.qr(to_whole_vectors(deflation, cols).T)[0][:, problem.deflation.count :]
        matrix = la.dag(free) @ matrix @ free if eigen else matrix @ free
    if eigen:
        values, V = _diagonalize(matrix, problem.ranking, k)
        U = V = V.T
    else:
        U, values, V = _find_triplets(matrix, problem.ranking, k)
    order = problem.ranking.rank(values, k)
    V = V[order] if free is None else V[order] @ free.T
    return Exact(V if eigen else U[order], values[order], V)


def _diagonalize(matrix: np.ndarray, objective: Objective, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return at least the k wanted eigenvalues, with their vectors as columns."""
    if objective.by_magnitude:
        return la.eigh(matrix)
    values, vectors = la.eigh_lowest(-objective.sign * matrix, k)
    return -objective.sign * values, vectors[:, : len(values)]


def _find_triplets(matrix: np.ndarray, objective: Objective, k: int) -> tuple[np.ndarray, ...]:
    """Return U, s and V for at least the k wanted values, with the vectors as rows."""
    if objective.seeks_largest and FEWEST_ROWS < matrix.shape[1] <= len(matrix):
        squares, V = _diagonalize(la.dag(matrix) @ matrix, HIGHEST, k)
        if squares[k - 1] > UNGRADED**2 * squares[0]:
            U, values, mix = la.svd(matrix @ V[:, :k])
            return U.T, values, mix.conj() @ V.T[:k]
    U, values, V = la.svd(matrix)
    return U.T, values, V.conj()


def is_lu_a_last_resort(problem: Problem) -> bool:
    """Return whether an LU is within reach, but would take many times as long as most sweeps.

    Sweeps are slow on many channels, and unsure inside the spectrum of a sum of local terms.
    """
    mpo, (n, m) = problem.mpo, problem.shape
    weight = 1 + np.iscomplexobj(la.to_double(mpo.cores[0]))
    if n != m or weight * n * n <= QUICK_NUMBERS or problem.spaces()[1].extent > LARGEST_SPARSE:
        return False
    if mpo.is_local_sum or mpo.max_bond > FEW_CHANNELS:
        return False
    matrix = to_sparse(mpo, problem.spaces(), QUICK_NUMBERS / 4)
    return matrix is None or weight * n * (3 * _order_into_band(matrix)[1] + 1) > QUICK_NUMBERS


def iterate_inverse(problem: Problem, k: int, tol: float) -> Exact | None:
    """Return the k values nearest to zero, or None if the LU is too dear or they cluster."""
    mpo, (n, m), (_, cols) = problem.mpo, problem.shape, problem.spaces()
    eigen, seed = problem.ranking.of_eigenvalues, problem.seed
    if n != m or max(mpo.shape) <= FEWEST_ROWS or cols.extent > LARGEST_SPARSE:
        return None
    if k > min(MOST_VECTORS, problem.room - GUARDS):
        return None
    most = MOST_ENTRIES * (4 if n <= FEW_ROWS else 1)
    if (matrix := to_sparse(mpo, problem.spaces(), most)) is None:
        return None
    size = float(abs(matrix).max()) if matrix.nnz else 0.0
    if not size or (solve := _factor(matrix, EPS * size)) is None:
        return None
    X: np.ndarray = np.zeros((n, 0))
    Y: np.ndarray | None = X
    if deflation := problem.deflation.rows:
        X = la.orthonormalize(to_whole_vectors(deflation, cols).T)
        # Where v is orthogonal to X, A·v is orthogonal to A⁻ᴴ X.
        if (Y := X if eigen else solve_for_basis(solve, X, 2)) is None:
            return None
        solve = _add_border(matrix, solve, X, Y)
    if Y is None or not (found := _iterate(matrix, solve, X, Y, k, tol, seed)):
        return None
    U, values, V = found
    if eigen:  # Where ±s are both eigenvalues, u and v together span their vectors.
        _, sizes, basis = la.svd(np.vstack([U, V]))
        basis = basis[sizes > 1e-6]
        values, mix = la.eigh(basis.conj() @ (matrix @ basis.T))
        V = mix.T @ basis
        order = SMALLEST.rank(la.row_norms(la.project_out(matrix @ V.T, Y).T), k)
        return Exact(V[order], values[order], V[order])
    return found


def _add_border(matrix: Any, solve: Solve, X: np.ndarray, Y: np.ndarray) -> Solve:
    """Return a solver for A as a map from the complement of X to that of Y.

    Where A is singular the elimination cancels, and refining by the residual mends that.
    """
    sides = {0: (matrix, X, Y), 2: (la.dag(matrix), Y, X)}
    rounding = FINEST * abs(matrix).max()
    borders = {mode: solve_for_basis(solve, y, mode) for mode, (_, _, y) in sides.items()}

    def solve_columns(columns: np.ndarray, mode: int) -> np.ndarray:
        (A, x, y), border, total = sides[mode], borders[mode], 0 * columns
        if border is None:
            return total * np.nan
        # The part along the other border would be magnified, and then subtracted again.
        inverse, other = la.pseudoinverse(la.dag(x) @ border), borders[2 - mode]
        for attempt in range(REFINEMENTS):
            rest = la.project_out(columns - A @ total, y)
            if attempt and (la.row_norms(rest.T) <= rounding * la.row_norms(total.T)).all():
                break
            if other is not None:
                rest = rest - y @ la.pseudoinverse(la.dag(other) @ y) @ (la.dag(other) @ rest)
            step = solve(rest, mode)
            total = total + la.project_out(step - border @ (inverse @ (la.dag(x) @ step)), x)
        return total

    return solve_columns


def _iterate(
    matrix: Any, solve: Solve, X: np.ndarray, Y: np.ndarray, k: int, tol: float, seed: int
) -> Exact | None:
    """Run block inverse iteration beside the columns X and Y. Return None unless it converges."""
    size, errors = float(abs(matrix).max()), [math.inf]
    V: Any = np.random.default_rng(seed).standard_normal((matrix.shape[0], k + GUARDS))
    V = V.astype(np.result_type(matrix.dtype, X))
    for step in range(MOST_STEPS):
        if not (triplets := step_inverse(matrix, solve, V)):
            return None
        U, values, V = triplets
        sides = (
            la.project_out(matrix @ V[:, :k], Y) - U[:, :k] * values[:k],
            la.project_out(la.dag(matrix) @ U[:, :k], X) - V[:, :k] * values[:k],
        )
        errors.append(math.hypot(*map(la.norm, sides)) / size)
        needed = min(tol, 1e-8) ** 0.5 * values[0] / size  # It errs by residual² over itself.
        if step and errors[-1] <= max(min(TOL_SHARE * tol, LOOSEST, needed), FINEST):
            return Exact(U.T[:k], values[:k], V.T[:k])
        if step > 3 and has_stalled(errors[-2:], 1, STALLED):
            break
    will_do = errors[-1] <= np.clip(needed, *AFTER_STALL)
    return Exact(U.T[:k], values[:k], V.T[:k]) if will_do else None


def _order_into_band(matrix: Any) -> tuple[np.ndarray, int]:
    """Return the place of each row and column in a narrow band, and the width of that band."""
    pattern, entries = abs(matrix), matrix.tocoo()
    place = np.argsort(
        scipy.sparse.csgraph.reverse_cuthill_mckee((pattern + pattern.T).tocsr(), True)
    )
    return place, int(abs(place[entries.row] - place[entries.col]).max(initial=0))


def _factor(matrix: Any, tiny: float) -> Solve | None:
    """Return a solver from an LU in a narrow band, or None if that is too dear.

    Zero pivots become `tiny`. Unlike with SuperLU the cost is known beforehand, and the matrix may
    be singular.
    """
    n, entries, (place, width) = matrix.shape[0], matrix.tocoo(), _order_into_band(matrix)
    order, i, j = np.argsort(place), place[entries.row], place[entries.col]
    banded, weight = 3 * width < n, 4 if np.iscomplexobj(entries.data) else 1
    work, rows = (2 * n * width**2, 3 * width + 1) if banded else (n**3 / 3, n)
    if weight * work > LU_WORK or not memory.fits(2 * rows * n * matrix.dtype.itemsize):
        return None
    packed = np.zeros((rows, n), matrix.dtype, order="F")
    packed[2 * width + i - j if banded else i, j] = entries.data
    solve = factor_lu(packed, tiny, width if banded else None)
    return lambda columns, mode: solve(columns[order], mode)[place]
