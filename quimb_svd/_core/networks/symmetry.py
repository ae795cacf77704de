"""Giving each channel of an operator a definite charge.

Three ways are tried in turn. The first two keep every term, however little Frobenius weight it has.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..tensors import Axis, normalized, reduced
from ..tensors import linalg as la
from .balancing import flipped, levelled
from .mpo import MPO, Charges
from .reduction import minimal, row_basis

GROWTH = 8, 32
"""While it is projected, a bond b may grow to 8 b + 32. What needs more is far from conserved."""


def labelled(mpo: MPO, sites: list[Axis]) -> MPO | None:
    """With the charges that its nonzero entries give its channels, if they all agree."""
    moduli, links = sites[0].moduli, []
    for core, site in zip(mpo.cores, sites):
        a, i, j, b = la.host(core).nonzero()
        links.append((a, site.charges[j] - site.charges[i], b))
    labels = [np.zeros((int(size), len(moduli)), int) for size in mpo.channels]
    known = [np.arange(len(x)) < (n == 0) for n, x in enumerate(labels)]
    for n, (a, change, b) in enumerate(links):
        fed = known[n][a]
        labels[n + 1][b[fed]], known[n + 1][b[fed]] = (labels[n][a] + change)[fed], True
    for n, (a, change, b) in reversed([*enumerate(links)]):
        idle = ~known[n][a]  # as the channel of the ended terms is, before the first has ended
        labels[n][a[idle]] = (labels[n + 1][b] - change)[idle]
        if reduced(labels[n][a] + change - labels[n + 1][b], moduli).any():
            return None
    return mpo.with_charges(Charges(sites, [Axis.small(x, moduli) for x in labels]))


def regauged(mpo: MPO, sites: list[Axis], shift: np.ndarray, noise: float) -> MPO | None:
    """With its channels unmixed, by steps that are exact within one core but for `noise`.

    Each core's columns are split by the charge that they would have. If the channels are
    independent, that adds none unless the operator itself mixes different changes.
    """
    if not (level := levelled(mpo)):
        return None
    cores, defect = (level[0], mpo.defect) if mpo.ends else minimal(level[0], noise)
    done, labels, carry = [], np.zeros((1, len(shift)), int), np.ones((1, 1))
    for n, (core, site) in enumerate(zip(cores, sites), 1):
        core = np.tensordot(carry, core, 1)
        matrix, size = core.reshape(-1, core.shape[3]), abs(core).max()
        parts = [
            (q, rows, row_basis(matrix[rows], noise * size)[0])
            for q, rows in _by_charge(labels, site, shift if n == len(cores) else None)
        ]
        if not 0 < sum(len(basis) for *_, basis in parts) <= core.shape[3]:
            return None
        pure, labels = _placed(
            [(q, rows, matrix[rows] @ la.dag(x)) for q, rows, x in parts], matrix
        )
        pure[abs(pure) < la.eps(mpo.cores[0]) * size] = 0
        carry = np.vstack([basis for *_, basis in parts])
        if (lost := abs(pure @ carry - matrix).max()) > 3 * noise * size:
            return None
        done.append(pure.reshape(*core.shape[:3], -1))
        defect = math.hypot(defect, lost / size)
    done[-1] = done[-1] @ carry
    return MPO([la.like(core, mpo.cores[0]) for core in done], level[1], defect=defect)


def projected(mpo: MPO, sites: list[Axis], shift: np.ndarray, cut: float) -> tuple[MPO, float]:
    """The part that changes the charges by `shift`, and the relative Frobenius norm of the rest.

    The way there lets the bonds grow, and the way back drops what never reached the total.
    """
    cores, lost = _split([la.in_double(core) for core in mpo.unit_cores], sites, shift, cut)
    cores, more = _split(flipped(cores), sites[::-1], shift, cut)
    (size,), exponent = mpo.frobenius
    cores = [la.like(np.ascontiguousarray(core), mpo.cores[0]) for core in flipped(cores)]
    return MPO([cores[0] * float(size), *cores[1:]], exponent), math.hypot(lost, more)


def _split(
    cores: list[np.ndarray], sites: list[Axis], shift: np.ndarray, cut: float
) -> tuple[list[np.ndarray], float]:
    """Left-canonical cores from right-canonical ones, by one SVD for each accumulated charge."""
    done, labels, carry, lost = [], np.zeros((1, len(shift)), int), np.ones((1, 1)), 0.0
    for n, (core, site) in enumerate(zip(cores, sites), 1):
        core = np.tensordot(carry, core, 1)
        matrix = core.reshape(-1, core.shape[3])
        groups = _by_charge(labels, site, shift if n == len(cores) else None)
        svds = [(q, rows, *la.svd(matrix[rows])[:2]) for q, rows in groups]
        values = np.sort(np.concatenate([[0], *(s for *_, s in svds)]))[::-1]
        least = max([cut, *values[GROWTH[0] * core.shape[3] + GROWTH[1] :][:1]])
        if not values[0] > least:
            return [0 * x[:1, :, :, :1] for x in cores], 1.0
        basis, labels = _placed([(q, rows, u[:, s > least]) for q, rows, u, s in svds], matrix)
        carry = la.dag(basis) @ matrix
        lost = math.hypot(lost, la.norm(matrix - basis @ carry))
        done.append(basis.reshape(*core.shape[:3], -1))
    return [*done[:-1], done[-1] @ carry], lost


def _by_charge(
    labels: np.ndarray, site: Axis, only: np.ndarray | None
) -> Iterator[tuple[tuple, list[int]]]:
    """The rows (left, row, column) of a core that lead to each change of the charges."""
    changes = labels[:, None, None] + site.charges[:, None] - site.charges
    groups: dict[tuple, list[int]] = {}
    for row, q in enumerate(reduced(changes.reshape(-1, labels.shape[1]), site.moduli).tolist()):
        groups.setdefault(tuple(q), []).append(row)
    return ((q, rows) for q, rows in groups.items() if only is None or q == tuple(only))


def _placed(parts: list[tuple], matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns that each lie in the rows of one charge, and their charges."""
    labels = np.array([q for q, _, columns in parts for _ in columns.T])
    placed, start = np.zeros((len(matrix), len(labels)), matrix.dtype), 0
    for _, rows, columns in parts:
        placed[rows, start : (start := start + columns.shape[1])] = columns
    return placed, labels


def typical_change(mpo: MPO, sites: list[Axis]) -> np.ndarray:
    """What one entry that is far from zero does to the charges. It is found greedily."""
    path, total = np.ones(1), 0 * sites[0].charges[0]
    for core, site in zip(map(la.in_double, mpo.canonical.cores), sites):
        paths = (path @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
        i, j = divmod(best := int(la.row_norms(paths).argmax()), site.size)
        path, total = normalized(paths[best])[0], total + site.charges[i] - site.charges[j]
    return reduced(total, sites[0].moduli)
