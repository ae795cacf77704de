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

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import tensors as tn
from ..tensors import AnyAxis, Gate
from ..tensors import linalg as la
from .mpo import MPO, as_gate
from .reduction import noise_level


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
    (first, last), given = mpo.ends, mpo.cores[sites]
    cores, axes = (
        [
            np.array(la.host(core), np.result_type(la.real_dtype(core), la.host(core)))
            for core in given
        ],
        mpo.row_axes[sites],
    )
    noise = noise_level(mpo) * max(abs(core).max() for core in cores)
    ending = cores[0][..., last].transpose(1, 2, 0).copy()
    cores[0][..., last] = 0
    starting = cores[-1][first].transpose(1, 0, 2).copy()
    cores[-1][first] = 0
    if len(cores) == 2:  # the channels of the identities lead nowhere now
        cores[0][..., first] = cores[1][last] = 0

    channels = mpo.channels[sites.start : sites.stop + 1]
    ins, cores[0], channels[0] = _fewest_channels(cores[0], channels[0], noise)
    outs, turned, channels[-1] = _fewest_channels(cores[-1].T, channels[-1], noise)
    cores[-1] = turned.T
    if (
        sum(map(int, (axes[0], axes[-1]))) + len(ins) + len(outs)
        > len(given[0]) + given[-1].shape[3]
    ):
        return None

    def gate(array: np.ndarray, *axes: AnyAxis) -> Gate:
        return Gate(la.like(array, given[0]), axes)

    halves = gate(ending, axes[0], tn.dual(axes[0])), gate(starting, tn.dual(axes[-1]), axes[-1])
    if not (len(ins) and len(outs)):
        return Terms([], None, None, *halves)
    gates = [as_gate(la.like(x, given[0]), *pair) for x, *pair in zip(cores, axes, channels[1:])]
    return Terms(gates, gate(ins, channels[0]), gate(outs, tn.dual(channels[-1])), *halves)


def _fewest_channels(
    core: np.ndarray, axis: AnyAxis, noise: float
) -> tuple[np.ndarray, np.ndarray, AnyAxis]:
    """Factor a core into a map on its first channels and a sparse core, with that core's axis.

    The map is made of the core's own columns. So it keeps the charges, and it takes in any dense
    matrix that only carries long terms past the site.
    """
    matrix = core.reshape(len(core), core[:1].size if len(core) else 0) * 1
    matrix[abs(matrix) <= noise] = 0
    used, filled = np.flatnonzero(matrix.any(1)), np.flatnonzero(matrix.any(0))
    mix, rest = np.eye(len(core), dtype=core.dtype)[used], matrix[used]
    if np.count_nonzero(rest) > max(len(filled), len(used)) or len(filled) < len(used):
        factor, order = scipy.linalg.qr(rest[:, filled], mode="r", pivoting=True)
        rank = np.count_nonzero(abs(factor.diagonal()) > noise)
        sparse = np.zeros((rank, matrix.shape[1]), core.dtype)
        sparse[:, filled[order]] = scipy.linalg.solve_triangular(
            factor[:rank, :rank], factor[:rank]
        )
        chosen = matrix[:, filled[order[:rank]]].T
        sparse[abs(sparse) * la.row_norms(chosen)[:, None] <= noise] = 0
        if rank < len(used) or np.count_nonzero(sparse) < np.count_nonzero(rest):
            mix, rest = chosen, sparse
    return mix, rest.reshape(len(rest), *core.shape[1:]), tn.selected(axis, abs(mix).argmax(1))
