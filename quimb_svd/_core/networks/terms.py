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

from .. import tensors as tn
from ..tensors import AnyAxis, SiteTensor
from ..tensors import linalg as la
from .mpo import MPO, as_site_tensor, estimate_core_noise


class Terms(NamedTuple):
    """The site tensors of the terms that pass the block's sites, end there or start there."""

    site_tensors: list[SiteTensor]
    """These are for the passing terms. The list is empty if there are none."""
    ins: SiteTensor | None = None
    outs: SiteTensor | None = None
    """These two select the channels of the left and of the right environment that those use."""
    ending: SiteTensor | None = None
    starting: SiteTensor | None = None


def sort_terms(mpo: MPO, sites: slice) -> Terms:
    """Sort the terms on these sites. All count as passing, unless sorting saves multiplications."""
    if (key := ("terms", sites.start, sites.stop)) not in mpo.cache:
        terms = _sort(mpo, sites) if mpo.is_local_sum else None
        mpo.cache[key] = terms or Terms(mpo.site_tensors[sites])
    return mpo.cache[key]


def _sort(mpo: MPO, sites: slice) -> Terms | None:
    """Split off the ending and the starting terms, or return None if that would save nothing."""
    assert mpo.identity_channels
    first, last = mpo.identity_channels
    given, axes = mpo.cores[sites], mpo.row_axes[sites]
    cores = [la.to_double(core) for core in given]
    noise = estimate_core_noise(mpo) * max(abs(core).max() for core in cores)
    ending, cores[0][..., last] = cores[0][..., last].transpose(1, 2, 0).copy(), 0
    starting, cores[-1][first] = cores[-1][first].transpose(1, 0, 2).copy(), 0
    if len(cores) == 2:  # The channels of the identities lead nowhere now.
        cores[0][..., first] = cores[1][last] = 0

    ins, outs = _find_used_channels(cores[0], noise), _find_used_channels(cores[-1].T, noise)
    widths = len(cores[0]), cores[-1].shape[3]
    if int(axes[0]) + int(axes[-1]) + len(ins) + len(outs) > sum(widths):
        return None

    def convert(array: np.ndarray, *axes: AnyAxis) -> SiteTensor:
        return SiteTensor(la.like(array, given[0]), axes)

    halves = (
        convert(ending, axes[0], tn.dual(axes[0])),
        convert(starting, tn.dual(axes[-1]), axes[-1]),
    )
    if not (len(ins) and len(outs)):
        return Terms([], None, None, *halves)
    before, *middle, after = mpo.channels[sites.start : sites.stop + 1]
    before, after = tn.select_indices(before, ins), tn.select_indices(after, outs)
    cores[0] = cores[0][ins]
    cores[-1] = cores[-1][..., outs]
    site_tensors = [
        *map(as_site_tensor, (la.like(x, given[0]) for x in cores), axes, [*middle, after])
    ]
    picks = (
        convert(np.eye(widths[0])[ins], before),
        convert(np.eye(widths[1])[outs], tn.dual(after)),
    )
    return Terms(site_tensors, *picks, *halves)


def _find_used_channels(core: np.ndarray, noise: float) -> np.ndarray:
    """Return the channels on the first axis of a core that lead anywhere."""
    return np.flatnonzero(abs(core).max((1, 2, 3), initial=0) > noise)
