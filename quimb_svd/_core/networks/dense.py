"""Whole vectors and matrices, in NumPy, for operators that are small enough.

Matrices are in units of ``2**mpo.exponent``, and vectors are rows. In a sector they have entries
only for its own basis states, in ascending order.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import tensors as tn
from ..tensors import Truncation, split_exponent
from ..tensors import linalg as la
from .isometries import list_next_axes, list_smallest_bonds
from .mpo import CORE_ROUNDING, MPO, as_site_tensor, fuse_cores
from .mps import MPS, Isometries
from .sectors import Sector

FUSED = 8
"""Sites are joined up to this size, so that each product is large enough for BLAS."""
SAMPLE, SAMPLING_ERROR = 500, 2
"""So many blocks of a matrix foretell the number of its entries, to within this factor."""
FULL = 8
"""If one in so many entries is not zero, it is quicker to write out them all."""


def to_whole_vectors(vectors: MPO, sector: Sector) -> np.ndarray:
    """Return the vectors V as rows, given the operator Vᴴ that `as_rows` makes of them."""
    t = np.ones((1, 1, 1))
    for core, branches in zip(map(la.to_double, vectors.cores), sector.walk_branches()):
        t = np.tensordot(t, core, 1).swapaxes(1, 2).reshape(-1, branches.size, core.shape[3])
        t = t[:, branches.ravel() >= 0] if sector.total else t
    return t[..., 0].conj()


def from_whole_vectors(
    rows: np.ndarray, sector: Sector, rule: Truncation, left: Isometries | None = None
) -> MPS:
    """Split rows into an MPS with its block last, by successive SVDs.

    If isometries `left` are given, the rows are coordinates on their last bond and the sites after
    it.
    """
    k, left = len(rows), list(left or ())
    for min_bond in list_smallest_bonds(sector.dims, k)[len(left) :]:
        bond, site = axes = list_next_axes(left, sector.sites)
        block = _unfold(rows.reshape(k, bond, -1), sector, len(left))
        columns = tn.sort_by_charge(tn.unfold(block, 2), axes)
        left.append(
            tn.find_leading_basis(columns, rule, min(min_bond, int(bond) * int(site))).basis
        )
        rows = tn.project_block(left[-1], block)
    bond, _ = list_next_axes(left, sector.sites)
    return sector.restrict(left, _unfold(rows.reshape(k, bond, -1), sector, len(left)))


def _unfold(rows: np.ndarray, sector: Sector, site: int) -> np.ndarray:
    """Split off an axis for one site.

    The last axis runs over each charge's completions of the sector.
    """
    if not sector.total:
        return rows.reshape(*rows.shape[:2], sector.dims[site], -1)
    steps, counts = sector.crossings[site].steps, sector.completions[site + 1].astype(int)
    firsts = (counts.cumsum() - counts)[steps] + np.arange(steps.shape[1]) * counts.sum()
    lengths = counts[steps].ravel()
    places = (firsts.ravel() - lengths.cumsum() + lengths).repeat(lengths)
    block = np.zeros((*rows.shape[:2], steps.shape[1] * counts.sum()), rows.dtype)
    block[..., places + np.arange(len(places))] = rows
    return block.reshape(*rows.shape[:2], steps.shape[1], -1)


def to_matrix(mpo: MPO) -> np.ndarray:
    return fuse_cores([la.to_double(core) for core in mpo.compact.cores])[0, :, :, 0]


def to_sparse(mpo: MPO, spaces: tuple[Sector, Sector], most: float) -> Any:
    """Return a CSR matrix between these spaces, or None if it has more than `most` entries."""
    is_compact = mpo.compact is not mpo
    count = math.inf if is_compact else _list_entries(mpo, spaces, math.inf, SAMPLE).number
    if is_compact or math.prod(mpo.shape) <= min(most, FULL * count):
        matrix = to_matrix(mpo)[spaces[0].members][:, spaces[1].members]
        matrix[abs(matrix) <= 10 * la.eps(mpo.cores[0]) * abs(matrix).max()] = 0
        return scipy.sparse.csr_array(matrix) if np.count_nonzero(matrix) <= most else None
    if count > SAMPLING_ERROR * most or (entries := _list_entries(mpo, spaces, most)).number > most:
        return None
    return scipy.sparse.csr_array((entries.values, entries.places), tuple(x.size for x in spaces))


class _Entries(NamedTuple):
    number: float
    """This is the number of all nonzero entries. From a sample it is an estimate."""
    values: np.ndarray
    places: tuple[np.ndarray, np.ndarray]


def _list_entries(
    mpo: MPO, spaces: tuple[Sector, Sector], most: float, sample: float = math.inf
) -> _Entries:
    """Follow the nonzero blocks from site to site, or a `sample` of them. Give up beyond `most`.

    In the canonical gauge a path's norm is that of its block, whatever gauge was given. But a
    sector's chain may be so long that a term of low rank has no share in that norm.
    """
    form, rng = mpo if spaces[1].total else mpo.canonical, np.random.default_rng(0)
    peaks = _bound_entries(form) if form is mpo else [1.0] * len(mpo)
    paths, rows, cols, exponent = np.ones((1, 1)), np.zeros(1, int), np.zeros(1, int), form.exponent
    share = 1.0
    for core, peak, down, across in zip(form.cores, peaks, *(x.walk_branches() for x in spaces)):
        a, i, j, b = core.shape
        if len(paths) > (room := max(1, sample * 4 / (i * j))):
            chosen = rng.choice(len(paths), int(room), replace=False)
            chosen[0] = la.row_norms(paths).argmax()  # This one sets the level of rounding.
            share *= len(chosen) / len(paths)
            paths, rows, cols = paths[chosen], rows[chosen], cols[chosen]
        if len(paths) > most or len(paths) * i * j * b > 16 * most:
            return _Entries(math.inf, paths, (rows, cols))
        paths = (paths @ la.to_double(core).reshape(a, -1)).reshape(len(paths) * i * j, b)
        inside = (down[rows] >= 0)[:, :, None] & (across[cols] >= 0)[:, None]
        sizes = la.row_norms(paths * peak) * inside.ravel()
        kept = np.flatnonzero(sizes > max(CORE_ROUNDING, 10 * la.eps(core)) * sizes.max(initial=0))
        parents, digits = np.divmod(kept, i * j)
        rows, cols = down[rows[parents], digits // j], across[cols[parents], digits % j]
        paths, shift = split_exponent(paths[kept])
        exponent += shift
    values = paths[:, 0] * 2.0 ** (exponent - mpo.exponent)
    return _Entries(len(values) / share, values, (rows, cols))


def _bound_entries(mpo: MPO) -> list[np.ndarray]:
    """Bound, up to a factor, the entries to which each channel after each site leads."""
    peaks = [np.ones(1)]
    for core in mpo.cores[:0:-1]:
        peaks.append(split_exponent((abs(la.to_double(core)) @ peaks[-1]).max((1, 2)))[0])
    return peaks[::-1]


class WholeOperator:
    """An operator that acts on a whole vector, a few sites at a time. A sector saves it no work."""

    def __init__(self, mpo: MPO, spaces: tuple[Sector, Sector]) -> None:
        self.spaces = spaces
        groups: list[list[np.ndarray]] = []
        for core in map(la.to_double, mpo.cores):
            if groups and math.prod(max(x.shape[1:3]) for x in [*groups[-1], core]) <= FUSED:
                groups[-1].append(core)
            else:
                groups.append([core])
        cores = [*map(fuse_cores, groups)]
        self.site_tensors = [as_site_tensor(x, x.shape[1], x.shape[3]) for x in cores]
        self.dims = [x.shape[2] for x in cores]
        self.multiplications = max(mpo.shape) * sum(x.size // x.shape[2] for x in cores)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        (*site_tensors, last), (rows, cols) = self.site_tensors, self.spaces
        t = np.zeros(len(cols.members), x.dtype)
        t[cols.members] = x
        t = t.reshape(1, 1, *self.dims)
        t = tn.contract_left(np.ones((1, 1, 1)), site_tensors, t) if site_tensors else t
        return (t.reshape(-1, last.matrix.shape[1]) @ last.matrix.T).ravel()[rows.members]


def split_whole_product(mpo: MPO, U: MPS, V: MPS) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Return the maps from rows of V's block to A·v inside U's isometries, and to the rest.

    The operator has a single site.
    """

    def apply(rows: np.ndarray) -> np.ndarray:
        return _expand(V.with_rows(rows)) @ mpo.cores[0][0, :, :, 0].T

    def apply_inside(rows: np.ndarray) -> np.ndarray:
        return _find_coordinates(U, apply(rows))

    def apply_outside(rows: np.ndarray) -> np.ndarray:
        whole = apply(rows)
        return whole - _expand(U.with_rows(_find_coordinates(U, whole)))

    return [apply_inside, apply_outside]


def _expand(mps: MPS) -> np.ndarray:
    """Return the whole vectors as rows."""
    left, right = _fuse_isometries(mps := mps.upright)
    return (left @ (mps.block @ right).reshape(len(mps.block), left.shape[1], -1)).reshape(
        len(mps.block), -1
    )


def _find_coordinates(mps: MPS, rows: np.ndarray) -> np.ndarray:
    """Return the coordinates of whole vectors within the isometries of an MPS, as rows."""
    left, right = _fuse_isometries(upright := mps.upright)
    half = la.dag(left) @ rows.reshape(len(rows), len(left), -1)
    block = half.reshape(len(rows), left.shape[1], -1, right.shape[1]) @ la.dag(right)
    return upright._replace(block=block).orient(mps.mirrored).rows


def _fuse_isometries(mps: MPS) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices (states, bond) left of the block, and (bond, states) right of it."""
    unit = la.eye(1, mps.block).reshape(1, 1, 1, 1)
    left, right = (
        fuse_cores([x[:, :, None] for x in side] or [unit]) for side in (mps.left, mps.right)
    )
    return left[0, :, 0], right[..., 0, 0]
