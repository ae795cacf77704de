"""Trial states on the operator's largest entries.

Where singular vectors are localized, as for disordered or nearly diagonal operators, they sit on
large entries. Those are found by a beam search: it fixes the row and the column digit of one site
after another, and keeps only the heaviest choices so far. That needs no factorization, so it can
keep hundreds.
"""

import math

import numpy as np

from ...networks import MPO, Sector, span_basis_states
from ...subspaces import contract_rests, find_sparse_bases
from ...tensors import Scaled, split_exponent, to_common_units
from ...tensors import linalg as la
from ..interface import Search, Start, TrialState

BEAM_WIDTH = 768
"""The beam search keeps so many choices. Its cost is linear in this."""
COMPARABLE = 0.2
"""Entries below this fraction of the known values are not worth a start."""
EXTRA = 1.75
"""Rows and columns are chosen for this many times more vectors than a trial state has, since
together they rank otherwise than alone."""
LEAST_WEIGHT = 0.05
"""A row or a column is kept if those vectors have this amplitude on it."""
MOST_NUMBERS = 2**22
"""The beam search keeps fewer choices if one step would hold more numbers than this."""


def _propose(search: Search, number: int) -> list[TrialState]:
    """Span the rows and columns of the largest entries, if those can rival the known values."""
    problem, objective = search.problem, search.objective
    # Large entries say nothing of small values, and only a little of the ends of a spectrum.
    is_guide = objective.seeks_largest or not (number or objective.by_magnitude)
    if search.is_hamiltonian or not is_guide:
        return []
    mirrored, hermitian = search.subspace.mirrored != bool(number % 2), objective.of_eigenvalues
    bases = find_sparse_bases(problem.mpo.without_charges, hermitian, bool(problem.sector))
    bases, sector = bases.orient(mirrored), problem.spaces(mirrored)[1]
    width = BEAM_WIDTH * max(1, search.effort)
    if not (found := _find_largest_entries(bases.mpo.canonical, width, sector)):
        return []
    rows, cols, values = found
    (largest,), known = to_common_units(values.first(1).magnitudes, search.subspace.values)
    if not largest > COMPARABLE * abs(known[: search.k]).min():
        return []
    rows, cols = _choose_lines(rows, cols, values.mantissas, int(EXTRA * search.block_size))
    lines = rows, np.vstack([rows, cols]) if hermitian else cols
    dims = bases.mpo.row_dims, bases.mpo.col_dims
    left = (span_basis_states(x, d[:-1], np.ones(1))[0] for x, d in zip(lines, dims))
    isometries = problem.select_sides(*bases.rotate_back(left, search.noise.example))
    return [TrialState(search.solve_within(isometries, mirrored))]


def _find_largest_entries(
    mpo: MPO, width: int, sector: Sector
) -> tuple[np.ndarray, np.ndarray, Scaled] | None:
    """Return the row digits, column digits and values of large entries in a sector, largest first.

    The mpo is canonical, so that in the whole space a path's norm is that of its block.
    """
    if (grams := contract_rests(mpo, sector) if sector.total else []) is None:
        return None
    cost = max(math.prod(core.shape[1:]) * core.shape[3] ** bool(grams) for core in mpo.cores)
    width, charges = max(1, min(width, MOST_NUMBERS // cost)), np.zeros(1, int)
    paths, exponent, choices = np.ones((1, 1)), mpo.exponent, []
    for n, core in enumerate(mpo.cores):
        grown = (paths @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
        weighed = grown
        if grams:
            charges = np.tile(sector.crossings[n].steps[charges], core.shape[1]).ravel()
            weighed = np.einsum("pa,pab->pb", grown, grams[n].grams[charges])
        weights = np.einsum("pb,pb->p", weighed, grown.conj()).real
        kept = np.flatnonzero(weights > 0)
        if len(kept) > width:
            kept = np.argpartition(-weights, width)[:width]
        elif not len(kept):
            return None
        paths, shift = split_exponent(grown[kept])
        exponent, charges = exponent + shift, charges[kept] if grams else charges
        choices.append(kept)
    order = current = np.argsort(-abs(paths[:, 0]))
    digits = []
    for kept, i, j in zip(choices[::-1], mpo.row_dims[::-1], mpo.col_dims[::-1]):
        current, digit = np.divmod(kept[current], i * j)
        digits.append(np.divmod(digit, j))
    rows, cols = np.array(digits[::-1]).transpose(1, 2, 0)
    return rows, cols, Scaled(paths[order, 0], exponent)


def _choose_lines(
    rows: np.ndarray, cols: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns on which the leading singular vectors of these entries lie."""
    (rows, i), (cols, j) = _find_distinct(rows), _find_distinct(cols)
    # A cluster of middling entries can beat a large one, so rank them by their lines' sums too.
    sums = np.bincount(i, abs(values))[i] * np.bincount(j, abs(values))[j]
    best = np.union1d(np.arange(len(values))[: 2 * count], np.argsort(-sums)[: 4 * count])
    (used_rows, i), (used_cols, j) = (np.unique(x[best], return_inverse=True) for x in (i, j))
    rows, cols = rows[used_rows], cols[used_cols]
    matrix = np.zeros((len(rows), len(cols)), values.dtype)
    matrix[i, j] = values[best]
    left, _, right = la.svd(matrix)
    weights = la.row_norms(left[:, :count]), la.row_norms(right[:count].T)
    chosen = [np.argsort(-w)[: min(2 * count, (w > LEAST_WEIGHT).sum() or 1)] for w in weights]
    return rows[chosen[0]], cols[chosen[1]]


def _find_distinct(digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of `digits`, and for each row its position among them."""
    digits = np.ascontiguousarray(digits, np.int32)
    keys = digits.view(f"V{digits[0].nbytes}").ravel()
    _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
    return digits[firsts], positions


BY_ENTRIES = Start("start on the largest matrix entries", _propose)
