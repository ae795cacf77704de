"""Conserved charges: reading them off an operator, and giving each channel a definite one."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..arrays import linalg as la
from .mpo import MPO
from .regular import in_double


class Symmetry(NamedTuple):
    """Abelian charges that are sums over the sites."""

    onsite: list[np.ndarray]
    """For each site, whole numbers (state, charge)."""
    moduli: tuple[int, ...]
    """For each charge. Zero if it has none."""

    def reduced(self, charges: np.ndarray) -> np.ndarray:
        moduli = np.array(self.moduli)
        return np.where(moduli, charges % np.maximum(moduli, 1), charges)


MOST_CHARGES = 3
"""More than these make blocks too small to pay. A diagonal operator has any number."""


def conserved(mpo: MPO) -> Symmetry | None:
    """Candidates q for which [A, Σ q] = 0, among those that repeat on every second site.

    They are null vectors of a Gram matrix, which has half the digits: `charged_form` decides.
    """
    if mpo.row_dims != mpo.col_dims or max(mpo.row_dims) > 32:
        return None
    offsets: dict[tuple[int, int], int] = {}
    count = 0
    for n, d in enumerate(mpo.row_dims):
        if (n % 2, d) not in offsets:
            offsets[n % 2, d], count = count, count + d - 1
    if not 0 < count <= 64:
        return None
    # The first state of each site has no charge, and each other has an unknown.
    tables = {key: np.eye(key[1], count, first - 1) for key, first in offsets.items()}
    for table in tables.values():
        table[0] = 0
    unknowns = [tables[n % 2, d] for n, d in enumerate(mpo.row_dims)]
    weights, axes = np.linalg.eigh(_commutator_gram(mpo, unknowns))
    null = axes[:, weights <= 1e3 * la.eps(mpo.cores[0]) * max(1.0, weights[-1])]
    if not 0 < null.shape[1] <= MOST_CHARGES:
        return None
    pivots = scipy.linalg.qr(null.T, pivoting=True)[2][: null.shape[1]]
    columns = []
    for column in (null @ np.linalg.inv(null[np.sort(pivots)])).T:
        ratios = [Fraction(x).limit_denominator(64) for x in column]
        columns.append(column * math.lcm(*(x.denominator for x in ratios)))
    whole = np.rint(columns).T
    return Symmetry([(table @ whole).astype(int) for table in unknowns], (0,) * len(columns))


def _commutator_gram(mpo: MPO, unknowns: list[np.ndarray]) -> np.ndarray:
    """The mean of x xᵀ by the squares of the entries, where x is what each does to the unknowns."""
    count = unknowns[0].shape[1]
    zeroth, first, second = np.ones((1, 1)), np.zeros((count, 1, 1)), np.zeros((count, count, 1, 1))
    for core, table in zip(mpo.unit_cores, unknowns):
        core = in_double(core)
        steps = core.reshape(len(core), -1, core.shape[3]).swapaxes(0, 1)
        used = abs(steps).max((1, 2)) > 0
        steps, x = steps[used], (table[:, None] - table).reshape(-1, count)[used]
        back = steps.conj().swapaxes(1, 2)
        plain, once = back @ zeroth @ steps, back @ first[:, None] @ steps
        cross = np.einsum("ep,qeab->pqab", x, once)
        second = (back @ second[:, :, None] @ steps).sum(2) + cross + cross.swapaxes(0, 1)
        second = second + np.tensordot(x.T[:, None] * x.T, plain, 1)
        zeroth, first = plain.sum(0), once.sum(1) + np.tensordot(x.T, plain, 1)
    return second[:, :, 0, 0].real
