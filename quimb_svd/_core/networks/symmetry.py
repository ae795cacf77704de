"""Reading conserved charges off an operator, and giving each channel a definite one."""

import math
from fractions import Fraction

import numpy as np
import scipy.linalg

from ..arrays import Array, normalized
from ..arrays import linalg as la
from .balancing import levelled
from .charges import Charges, Symmetry
from .mpo import MPO
from .reduction import minimal, noise_level, row_basis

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


def symmetric_form(mpo: MPO) -> MPO | None:
    """With the charges that it conserves: numbers if any, or else the parity of states."""
    parity = Symmetry([np.arange(d)[:, None] % 2 for d in mpo.row_dims], (2,))
    for symmetry in conserved(mpo), parity:
        found = symmetry and charged_form(mpo, symmetry, noise_level(mpo))
        if found and found.charges and not found.charges.shift:
            return found
    return None


def charged_form(mpo: MPO, symmetry: Symmetry, noise: float) -> MPO | None:
    """The same matrix with definite charges on its channels, if it has a definite change.

    Each core's columns are split by the charge that they would have. If the channels are
    independent, that adds none unless the operator itself mixes different changes.
    """
    if mpo.is_zero:
        zeros = [np.zeros(1, int)] * (len(mpo) + 1)
        return MPO([0 * core[:1, ..., :1] for core in mpo.cores], charges=Charges(symmetry, zeros))
    if not (level := levelled(mpo)):
        raise ValueError(
            "The operator has a term of low rank in a gauge that mixes its channels, and sorting "
            "those by charge could lose it. Give each term its own channels, or leave sector out."
        )
    cores, exponent = level
    cores, defect = (cores, mpo.defect) if mpo.ends else minimal(cores, noise)
    changes = [symmetry.minus(q[:, None], q) for q in symmetry.codes]
    shift = _change_of_an_entry(mpo, symmetry, changes)
    done, channels, carry = list[Array](), [np.zeros(1, int)], np.ones((1, 1))
    for core, change in zip(cores, changes):
        core = np.tensordot(carry, core, 1)
        matrix, limit = core.reshape(-1, b := core.shape[3]), noise * abs(core).max()
        reached = symmetry.plus(channels[-1][:, None, None], change).ravel()
        units = np.eye(b)
        if len(done) == len(cores) - 1:
            parts = [(shift, units)]
        else:
            free = units[1:-1] if mpo.ends else units
            parts = [
                (q, row_basis(matrix[reached == q] @ free.T, limit)[0] @ free)
                for q in np.unique(reached)
            ]
            parts = [(0, units[:1]), *parts, (shift, units[-1:])] if mpo.ends else parts
        carry = np.vstack([basis for _, basis in parts])
        labels = np.repeat([q for q, _ in parts], [len(basis) for _, basis in parts])
        pure = matrix @ la.dag(carry) * (reached[:, None] == labels)
        pure[abs(pure) < 0.01 * noise_level(mpo) * abs(pure).max(initial=0)] = 0
        if len(carry) > b or (lost := abs(pure @ carry - matrix).max()) > 3 * limit:
            return None
        if not pure.any():  # the channels that reach this site all end before it
            return charged_form(MPO([0 * x for x in mpo.cores]), symmetry, noise)
        defect = math.hypot(defect, lost / abs(core).max())
        done.append(la.like(pure.reshape(*core.shape[:3], -1), mpo.cores[0]))
        channels.append(labels)
    return MPO(done, exponent, mpo.ends, mpo.reach, Charges(symmetry, channels), defect)


def _change_of_an_entry(mpo: MPO, symmetry: Symmetry, changes: list[np.ndarray]) -> int:
    """Of one that is far from zero, found greedily."""
    path, total = np.ones(1), 0
    for core, change in zip(map(la.in_double, mpo.canonical.cores), changes):
        paths = (path @ core.reshape(len(core), -1)).reshape(change.size, -1)
        best = la.row_norms(paths).argmax()
        path, total = normalized(paths[best])[0], symmetry.plus(total, change.flat[best])
    return int(total)


def _commutator_gram(mpo: MPO, unknowns: list[np.ndarray]) -> np.ndarray:
    """The mean of x xᵀ by the squares of the entries, where x is what each does to the unknowns."""
    count = unknowns[0].shape[1]
    zeroth, first, second = np.ones((1, 1)), np.zeros((count, 1, 1)), np.zeros((count, count, 1, 1))
    for core, table in zip(mpo.unit_cores, unknowns):
        core = la.in_double(core)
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
