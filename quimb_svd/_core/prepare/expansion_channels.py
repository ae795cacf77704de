"""The few combinations of channels by which a sum of local terms best expands a bond, in any gauge.

A *kind* of term is a group of channels whose operators overlap, such as all those of Sᶻ·Sᶻ.
"""

import numpy as np

from .. import tensors as tn
from ..networks import MPO, as_site_tensor
from ..tensors import SiteTensor
from ..tensors import linalg as la
from .balancing import contract_right_grams
from .dependences import group_columns

LIGHT = 0.03
"""Terms below this part of the heaviest of their kind share one channel."""
LEAST = 0.1
"""Each kind is raised to at least this part of the heaviest kind. A large penalty would
hide the others."""
MOST_RAISED = 1e6
"""No kind is raised by more than this factor, since it may be mere rounding."""


def find_expansion_tensors(mpo: MPO) -> list[SiteTensor]:
    """Return site tensors for only the terms that have ended, and the heaviest under way."""
    if "expansion" not in mpo.cache:
        assert mpo.identity_channels
        last = mpo.identity_channels[1]
        site_tensors, lefts = [], _contract_grams(mpo.mirror)[-2::-1]
        for n, (core, left, right) in enumerate(zip(mpo.cores, lefts, _contract_grams(mpo))):
            ended = np.eye(len(right))[[last]] * abs(right.diagonal()[last]) ** 0.5
            mixes = np.vstack([ended, *_find_crossing_terms(left.conj(), right)])
            channels = tn.select_indices(mpo.channels[n + 1], abs(mixes).argmax(1))
            site_tensors.append(
                as_site_tensor(core @ la.like(mixes.T, core), mpo.row_axes[n], channels)
            )
        mpo.cache["expansion"] = site_tensors
    return mpo.cache["expansion"]


def _contract_grams(mpo: MPO) -> list[np.ndarray]:
    if "grams" not in mpo.cache:
        mpo.cache["grams"] = contract_right_grams(mpo)
    return mpo.cache["grams"]


def _find_crossing_terms(left: np.ndarray, right: np.ndarray) -> list[np.ndarray]:
    """Return the singular vectors of each kind of term across a cut, as rows over the channels."""
    kinds, tops, units = [], [], np.eye(len(right))[1:-1]
    for members in group_columns(right[1:-1, 1:-1]) if len(units) else ():
        chosen = units[members]
        weights, axes = la.eigh(chosen @ right @ chosen.T)
        mixes = (axes * abs(weights) ** 0.5).T @ chosen
        weights, axes = la.eigh(mixes.conj() @ left @ mixes.T)
        mixes, light = axes.T @ mixes, np.count_nonzero(weights[:-1] < LIGHT**2 * weights[-1])
        kinds.append(np.vstack([mixes[light:], mixes[:light].sum(0)]) if light else mixes)
        tops.append(abs(weights[-1]) ** 0.5)
    return [
        x * min(MOST_RAISED, max(1, LEAST * max(tops) / (top or np.inf)))
        for x, top in zip(kinds, tops)
    ]
