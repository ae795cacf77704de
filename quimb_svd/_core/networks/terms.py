"""A sum of local terms, sorted by how they meet the sites of the block.

::

    ╭─ │   │         │   │ ─╮        ╭─ │ ─╮
    L──W   │    +    │   W──R   +    L──A──R
    ╰─ x ──╯         ╰── x ─╯        ╰─ x ─╯
      ending          starting        passing

In regular form, and with the same isometries on both sides, one channel of each environment is the
identity. All terms that end by the first site then make one matrix, and all that start from the
last site another. For the Heisenberg chain that is 2.5 times fewer multiplications.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import tensors as tn
from ..tensors import AnyAxis, Gate
from ..tensors import linalg as la
from .mpo import MPO, as_gate
from .reduction import linked_columns, noise_level


class Terms(NamedTuple):
    gates: list[Gate]
    """Of the passing terms. It is empty if there are none."""
    ins: Gate | None = None
    outs: Gate | None = None
    """From the channels of the left and of the right environment to those that the gates use."""
    ending: Gate | None = None
    starting: Gate | None = None


def sorted_terms(mpo: MPO, sites: slice) -> Terms:
    """All count as passing, unless sorting them saves multiplications."""
    if (key := ("terms", sites.start, sites.stop)) not in mpo.cache:
        mpo.cache[key] = (mpo.ends and _sorted(mpo, sites)) or Terms(mpo.gates[sites])
    return mpo.cache[key]


def _sorted(mpo: MPO, sites: slice) -> Terms | None:
    assert mpo.ends
    (first, last), given, axes = mpo.ends, mpo.cores[sites], mpo.row_axes[sites]
    cores = [la.in_double(core) for core in given]
    noise = noise_level(mpo) * max(abs(core).max() for core in cores)
    ending, cores[0][..., last] = cores[0][..., last].transpose(1, 2, 0).copy(), 0
    starting, cores[-1][first] = cores[-1][first].transpose(1, 0, 2).copy(), 0
    if len(cores) == 2:  # the channels of the identities lead nowhere now
        cores[0][..., first] = cores[1][last] = 0

    ins, cores[0] = _factored(cores[0], noise)
    outs, turned = _factored(cores[-1].T, noise)
    cores[-1] = turned.T
    if int(axes[0]) + int(axes[-1]) + len(ins) + len(outs) > len(ins.T) + len(outs.T):
        return None

    def gate(array: np.ndarray, *axes: AnyAxis) -> Gate:
        return Gate(la.like(array, given[0]), axes)

    halves = gate(ending, axes[0], tn.dual(axes[0])), gate(starting, tn.dual(axes[-1]), axes[-1])
    if not (len(ins) and len(outs)):
        return Terms([], None, None, *halves)
    before, *middle, after = mpo.channels[sites.start : sites.stop + 1]
    before, after = (tn.selected(x, abs(y).argmax(1)) for x, y in [(before, ins), (after, outs)])
    cores = [la.like(core, given[0]) for core in cores]
    gates = [*map(as_gate, cores, axes, [*middle, after])]
    return Terms(gates, gate(ins, before), gate(outs, tn.dual(after)), *halves)


def _factored(core: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """A map from a core's first channels to as few as it needs, and a sparse core on those."""
    matrix = core.reshape(len(core), math.prod(core.shape[1:]))
    matrix = np.where(abs(matrix) > noise, matrix, 0)
    units = np.eye(len(core))[matrix.any(1)]
    maps, rests = [units[:0]], [matrix[:0]]
    for members in linked_columns((units @ matrix).T) if len(units) else ():
        mix, rest = _interpolated(units[members] @ matrix, noise)
        maps.append(mix @ units[members])
        rests.append(rest)
    return np.vstack(maps), np.vstack(rests).reshape(sum(map(len, rests)), *core.shape[1:])


def _interpolated(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Some of its columns, as rows, and all columns in terms of those, unless that is denser.

    So a dense matrix that only carries long terms past the site goes into the environment, once.
    """
    if len(matrix) > 1:
        factor, order = scipy.linalg.qr(matrix, mode="r", pivoting=True)
        rank = np.count_nonzero(abs(factor.diagonal()) > noise)
        chosen = matrix[:, order[:rank]].T
        rest = scipy.linalg.solve_triangular(factor[:rank, :rank], factor[:rank])[
            :, order.argsort()
        ]
        rest[abs(rest) * la.row_norms(chosen)[:, None] <= noise] = 0
        if rank < len(matrix) or np.count_nonzero(rest) < np.count_nonzero(matrix):
            return chosen, rest
    return np.eye(len(matrix)), matrix
