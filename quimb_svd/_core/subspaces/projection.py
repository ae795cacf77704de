"""Truncated projections, which pick isometries from the operator alone.

Each goes once from left to right, and holds the operator projected on the isometries so far. At
every cut it keeps the `width` directions that look best, as the numerical renormalization group
does. It gives isometries for all sites but the last, with room for k vectors.
"""

from collections.abc import Iterable, Iterator

from .. import tensors as tn
from ..krylov import Objective
from ..networks import MPO, Env, Isometries, Sector, absorb, list_next_axes, list_smallest_bonds
from ..tensors import Array, SiteTensor, Truncation, find_leading_basis, split_exponent
from ..tensors import linalg as la

ROUGH_CUTOFF = 1e-3
"""This is the cutoff for vectors that only have to be roughly right, as trial states and estimates
do. A finer one ranks close values better, on larger bonds."""
NARROW_BOND = 8
"""A projection that only has to give a rough size keeps this bond. No trial state has less."""


def estimate_resolution(mpo: MPO) -> float:
    """Return the least relative norm that shows in a Gram matrix, and so in such a projection."""
    return 20 * la.eps(mpo.cores[0]) ** 0.5


def _make_column_isometry(basis: Array, dim: int) -> Array:
    """Make an isometry of a basis whose rows are ordered (column, v), as `absorb` gives them."""
    return la.permute(basis.reshape(dim, -1, basis.shape[1]), 1, 0, 2)


def collect(steps: Iterable[tuple[Array, Array, float]]) -> tuple[Isometries, Isometries]:
    """Return the isometries of the rows and of the columns, from the steps of `keep_heaviest`."""
    steps = [*steps]
    return [row for row, _, _ in steps], [col for _, col, _ in steps]


def keep_heaviest(
    mpo: MPO, k: int, width: int, delta: float, by_channel: bool = False, hermitian: bool = False
) -> Iterator[tuple[Array, Array, float]]:
    """Keep the rows, and then the columns, with the most weight.

    It yields each site's two isometries, and the weight lost there.

    The weight is the Frobenius norm, or with `by_channel` an equal share for every channel of the
    operator's bond. The second sees a low-rank term beside a vastly heavier one of full rank.
    A `hermitian` operator gets the same isometries on both sides.
    """
    mpo = mpo if by_channel else mpo.canonical
    rule = Truncation(max(delta, estimate_resolution(mpo)), width, quick=True)
    env = Env.edge(mpo.without_charges).tensor
    min_bonds = zip(list_smallest_bonds(mpo.row_dims, k), list_smallest_bonds(mpo.col_dims, k))
    for core, (min_rows, min_cols) in zip(mpo.cores, min_bonds):
        t = absorb(env, core)
        size, b, j, v = t.shape
        t, unit = t.reshape(size, b, j * v), 1.0
        if by_channel:
            peaks = la.to_host(abs(t).sum((0, 2)))[:, None]
            unit = la.like(peaks + (peaks < la.eps(t) ** 4), t)
            t = t / unit
        t = t.reshape(size, -1)
        left = (cut := find_leading_basis(t, rule, min_rows)).basis
        t = (la.dag(left) @ t).reshape(-1, j * v)
        if hermitian:
            right = la.permute(left.reshape(v, j, -1), 1, 0, 2).reshape(size, -1)
        else:
            right = find_leading_basis(t.T, rule, min_cols).basis.conj()
        yield (
            left.reshape(len(env), -1, left.shape[1]),
            _make_column_isometry(right, j),
            cut.discarded,
        )
        env, _ = split_exponent((t @ right).reshape(-1, b, right.shape[1]) * unit)


def keep_lightest(mpo: MPO, k: int, width: int) -> Isometries:
    """Keep the columns with the least Frobenius weight, and every row."""
    mpo = mpo.canonical
    env, isometries = Env.edge(mpo.without_charges).tensor, []
    for core, min_bond in zip(mpo.cores, list_smallest_bonds(mpo.col_dims, k)):
        t = absorb(env, core)
        size, b, j, v = t.shape
        t = t.reshape(-1, j * v)
        basis = la.eigh(la.dag(t) @ t)[1][:, : max(width, min_bond)]
        isometries.append(_make_column_isometry(basis, j))
        env, _ = split_exponent(la.r_factor((t @ basis).reshape(size, -1)))
        env = env.reshape(len(env), b, -1)
    return isometries


def keep_extremal(
    mpo: MPO, k: int, width: int, objective: Objective, sector: Sector, labels: int = 0
) -> Isometries:
    """Keep the lowest or highest states of a Hermitian operator traced over the sites to come.

    In a sector, it keeps some of each charge that an even density makes likely, or of so many
    `labels`.
    """
    traces = [la.eye(1, mpo.cores[0])[0]]
    for core in mpo.cores[:0:-1]:
        traced = sum(core[:, i, i] for i in range(core.shape[1]))
        traces.append(split_exponent(traced @ traces[-1])[0])
    env, left = Env.edge(mpo if sector.total else mpo.without_charges), Isometries()
    each, odds = max(2, width // sector.variety), sector.estimate_odds()
    for n, (core, trace, site) in enumerate(zip(mpo.cores[:-1], traces[::-1], sector.sites)):
        site_tensor = SiteTensor(la.permute(core @ trace, 1, 2, 0), (site, tn.dual(site)))
        blocks = tn.as_blocks(tn.enlarge_left(env.tensor, site_tensor))
        sizes = sector.choose_sizes(left, k, each, odds[n], labels)
        bases = {q: _keep_best(blocks[q], objective, size) for q, size in sizes.items()}
        left.append(tn.from_columns(list_next_axes(left, sector.sites), bases, core))
        env = env.grow(mpo, n, left[-1], left[-1])
    return left


def _keep_best(matrix: Array, objective: Objective, count: int) -> Array:
    values, vectors = la.eigh(matrix)
    return vectors[:, objective.rank(la.to_host(values), count)]
