"""Reading off an operator the charges that it may conserve.

These tests use squares, which have half the digits. So they only name candidates.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..networks import MPO
from ..tensors import Axis
from ..tensors import linalg as la

MOST_CHARGES = 3
"""More charges than this make the blocks too small to pay. A diagonal operator has any number."""
MOST_UNKNOWNS, MOST_WORK = 1000, 1e10
"""Beyond these numbers of unknowns and multiplications, it looks only for charges that repeat on
every second site."""
FEW_UNKNOWNS = 10
"""Fewer unknowns than this are worth more work."""
FEW_FACTOR = 11
"""They may take this many times as many multiplications."""
LARGEST_DENOMINATOR = 64
"""The ratios of a site's charges are taken for fractions with at most this denominator."""


def propose_charges(mpo: MPO, breaking_norm: float) -> Iterator[list[Axis]]:
    """Yield the sites with numbers q for which [A, Σ q] is about zero, and then parities."""
    if mpo.row_dims != mpo.col_dims:
        return
    rounding_error = max(1e3 * la.eps(mpo.cores[0]), 100 * breaking_norm**2)
    for period in len(mpo), 2:
        unknowns = _number_unknowns(mpo.row_dims, period)
        if 0 < len(null := _find_null_vectors(mpo, unknowns, rounding_error)) <= MOST_CHARGES:
            whole = _to_whole_numbers(null)
            yield [Axis.from_charges(table @ whole, [0] * len(null)) for table in unknowns]
        if len(null) <= MOST_CHARGES and _is_affordable(mpo, unknowns):
            break
    if _weigh_odd_part(mpo) <= rounding_error:
        yield [Axis.from_charges(np.arange(d)[:, None], [2]) for d in mpo.row_dims]


def _number_unknowns(dims: list[int], period: int) -> list[np.ndarray]:
    """Return for each site a table of which unknown is each state's charge.

    The first state has none.
    """
    sizes = {(n % period, d): d - 1 for n, d in enumerate(dims)}
    starts = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist()))
    count = min(sum(sizes.values()), MOST_UNKNOWNS + 1)
    tables = {key: np.eye(key[1], count, start - 1, np.int8) for key, start in starts.items()}
    for table in tables.values():
        table[0] = 0
    return [tables[n % period, d] for n, d in enumerate(dims)]


def _is_affordable(mpo: MPO, unknowns: list[np.ndarray]) -> bool:
    count, work = unknowns[0].shape[1], sum(math.prod(x.shape) * len(x) for x in mpo.cores)
    return 0 < count <= MOST_UNKNOWNS and count * work <= MOST_WORK * (
        FEW_FACTOR if count < FEW_UNKNOWNS else 1
    )


def _find_null_vectors(mpo: MPO, unknowns: list[np.ndarray], rounding_error: float) -> np.ndarray:
    """Return as rows the choices of the unknown charges that the operator conserves.

    They are the null vectors of the mean of x xᵀ over its squared entries, where x is what an entry
    does to the unknowns.
    """
    if not _is_affordable(mpo, unknowns):
        return np.zeros((0, 0))
    count = unknowns[0].shape[1]
    gram, zeroth, first = np.zeros((count, count)), np.ones((1, 1)), np.zeros((1, count, 1))
    for core, table in zip(map(la.to_double, mpo.unit_cores), unknowns):
        (a, d, _, b), here = core.shape, np.flatnonzero(table.any(0))
        steps = core.reshape(a, d * d, b).swapaxes(0, 1)
        x = (table[:, None, here] - table[:, here]).reshape(d * d, -1).astype(float)
        plain = steps.conj().swapaxes(1, 2) @ zeroth @ steps
        once = (first.reshape(-1, a) @ core.reshape(a, -1)).reshape(a, count, d * d, b)
        # The cores to the right are isometries, so a trace closes each term.
        cross = np.einsum("apeb,eab->pe", once, steps.conj()).real @ x
        gram[:, here] += cross
        gram[here] += cross.T
        gram[np.ix_(here, here)] += x.T * plain.trace(0, 1, 2).real @ x
        first = la.dag(core.reshape(-1, b)) @ once.swapaxes(1, 2).reshape(a * d * d, -1)
        zeroth, first = plain.sum(0), first.reshape(b, count, b)
        first[:, here] += np.tensordot(x.T, plain, 1).swapaxes(0, 1)
    weights, axes = la.eigh(gram)
    return axes[:, weights <= rounding_error * max(1.0, weights[-1])].T


def _to_whole_numbers(null: np.ndarray) -> np.ndarray:
    """Return whole columns with the span of these orthonormal rows, in reduced echelon form."""
    rest, pivots = null, []
    for _ in null:
        sizes = la.row_norms(rest.T)
        pivots.append(n := int((sizes > 1e-3 * sizes.max()).argmax()))
        rest = rest - np.outer(rest[:, n], rest[:, n] @ rest) / sizes[n] ** 2
    columns = []
    for row in np.linalg.solve(null[:, pivots], null):
        ratios = [
            Fraction(x).limit_denominator(LARGEST_DENOMINATOR) for x in np.unique(row.round(6))
        ]
        columns.append(row * min(math.lcm(*(x.denominator for x in ratios)), 2**20))
    return np.rint(columns).astype(int).T


def _weigh_odd_part(mpo: MPO) -> float:
    """Return the part of the squared Frobenius norm that changes the parity of the numbers."""
    env = np.ones((1, 1))
    for core in map(la.to_double, mpo.unit_cores):
        signs = (-1.0) ** np.indices(core.shape[1:3]).sum(0)[:, :, None]
        grown = (env @ core.reshape(len(core), -1)).reshape(core.shape) * signs
        env = la.dag(core.reshape(-1, core.shape[3])) @ grown.reshape(-1, core.shape[3])
    return (1 - float(env[0, 0].real)) / 2
