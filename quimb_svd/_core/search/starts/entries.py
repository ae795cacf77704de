"""Candidates from the operator's largest entries.

Where singular vectors are localized, as for disordered or nearly diagonal operators, they sit on
large entries. A beam over single entries needs no factorization, so it can be hundreds wide.
"""

import math

import numpy as np

from ...networks import MPO, Sector, basis_isometries
from ...subspaces import contract_rests, find_sparse_bases
from ...tensors import Scaled, split_exponent, to_common_units
from ...tensors import linalg as la
from ..interface import Search, TrialState

WIDTH = 768
"""Of the beam. Its cost is linear in it."""
COMPARABLE = 0.2
"""Entries below this fraction of the known values are not worth a start."""


def by_entries(search: Search, turn: int) -> list[TrialState]:
    if search.is_hamiltonian or search.problem.which not in (
        ["LM"] if turn else ["LM", "SA", "LA"]
    ):
        return []
    problem, mirror = search.problem, search.subspace.mirrored != bool(turn % 2)
    hermitian, sector = search.is_hermitian, problem.spaces(mirror)[1]
    bases = find_sparse_bases(problem.mpo.without_charges, hermitian, bool(problem.sector))
    bases = bases.mirror() if mirror else bases
    if not (found := _largest_entries(bases.mpo.canonical, WIDTH * max(1, search.effort), sector)):
        return []
    rows, cols, values = found
    largest = values._replace(mantissas=abs(values.mantissas[:1]))
    (size,), known = to_common_units(largest, search.subspace.values.first(search.k))
    if not size > COMPARABLE * abs(known).min():
        return []
    count = 7 * search.count // 4  # together they rank otherwise than alone
    rows, cols = _strongest_lines(rows, cols, values.mantissas, count)
    lines = rows, np.vstack([rows, cols]) if hermitian else cols
    dims = bases.mpo.row_dims, bases.mpo.col_dims
    left = (basis_isometries(x, d[:-1], np.ones(1))[0] for x, d in zip(lines, dims))
    isometries = problem.sides(*bases.given(left, search.noise.example))
    return [TrialState(search.within(isometries, mirror))]


def _largest_entries(
    mpo: MPO, width: int, sector: Sector
) -> tuple[np.ndarray, np.ndarray, Scaled] | None:
    """The row digits, column digits and values of large entries in a sector, largest first.

    The mpo is canonical, so that in the whole space a path's norm is that of its block.
    """
    if (grams := contract_rests(mpo, sector) if sector.total else []) is None:
        return None
    cost = max(math.prod(core.shape[1:]) * core.shape[3] ** bool(grams) for core in mpo.cores)
    width, charges = max(1, min(width, 2**22 // cost)), np.zeros(1, int)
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


def _strongest_lines(
    rows: np.ndarray, cols: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns on which the leading singular vectors of these entries lie."""
    (rows, i), (cols, j) = _distinct(rows), _distinct(cols)
    # A cluster of middling entries can beat a large one, so rank them by their lines' sums too.
    sums = np.bincount(i, abs(values))[i] * np.bincount(j, abs(values))[j]
    best = np.union1d(np.arange(len(values))[: 2 * count], np.argsort(-sums)[: 4 * count])
    (used_rows, i), (used_cols, j) = (np.unique(x[best], return_inverse=True) for x in (i, j))
    rows, cols = rows[used_rows], cols[used_cols]
    matrix = np.zeros((len(rows), len(cols)), values.dtype)
    matrix[i, j] = values[best]
    left, _, right = la.svd(matrix)
    weights = la.row_norms(left[:, :count]), la.row_norms(right[:count].T)
    chosen = [np.argsort(-w)[: min(2 * count, (w > 0.05).sum() or 1)] for w in weights]
    return rows[chosen[0]], cols[chosen[1]]


def _distinct(digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `digits`, and for each row its position among them."""
    digits = np.ascontiguousarray(digits, np.int32)
    keys = digits.view(f"V{digits[0].nbytes}").ravel()
    _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
    return digits[firsts], positions
