"""An operator with charges on its channels, and how far it is from conserving them."""

import math
from dataclasses import replace

import numpy as np

from ..networks import (
    MPO,
    balanced,
    candidate_charges,
    labelled,
    noise_level,
    projected,
    regauged,
    regular_form,
    sparsened,
    typical_change,
)
from ..tensors import Axis, in_common_units
from ..tensors import linalg as la
from .estimates import norm_estimate, width_to_see

NOISE = 1e-11
"""The part of a core that counts as the rounding of a change of gauge."""
PLAINLY_BROKEN = 0.01
"""The part of the Frobenius norm from which a breach needs no closer look."""


def with_charges(mpo: MPO, sites: list[Axis], allowed: float, neutral: bool) -> MPO:
    """Its part that changes the charges by a fixed amount, or by none if `neutral`.

    The `defect` says how much that leaves out. If it exceeds `allowed`, nothing else is of use.
    """
    found = labelled(mpo, sites)
    if found and found.charges and (found.charges.is_neutral or not neutral):
        return found
    shift, noise = typical_change(mpo, sites) * (not neutral), max(NOISE, noise_level(mpo))
    unmixed = regauged(mpo, sites, shift, noise)
    part = unmixed or _projected(mpo, sites, shift, allowed)
    if part.defect > allowed:  # the Frobenius norm may have lost a term of low rank
        unmixed = regauged(mpo, sites, shift, max(noise, allowed / len(mpo) ** 0.5))
        part = unmixed or part
    if part.defect > allowed:
        return part
    # What a projection has dropped leaves no noise in the cores.
    known = 0.0 if unmixed else part.defect
    form = sparsened(regular_form(part if unmixed else replace(part, defect=0.0), allowed), 0)
    form = replace(form, defect=math.hypot(form.defect, known))
    found = labelled(form, sites) or labelled(part, sites)
    assert found
    return found


def _projected(mpo: MPO, sites: list[Axis], shift: np.ndarray, allowed: float) -> MPO:
    """With a cut that keeps the bonds small, or else with none."""
    for cut in 0.01 * allowed / len(mpo), 0.0:
        part, lost = projected(mpo, sites, shift, max(cut, 30 * la.eps(mpo.cores[0])))
        if lost > max(allowed, PLAINLY_BROKEN):
            return replace(part, defect=lost)
        cores, exponent = balanced([la.host(core) for core in part.cores])
        part = MPO([la.like(x, mpo.cores[0]) for x in cores], part.exponent + exponent)
        part.defect = math.hypot(mpo.defect, _distance(mpo, part, lost))
        if part.defect <= allowed or lost > allowed:
            break
    return part


def conserving(mpo: MPO, allowed: float) -> MPO | None:
    """With the charges that it is seen to conserve, to within `allowed`."""
    allowed = max(allowed, 100 * NOISE, 10 * noise_level(mpo))
    forms = (with_charges(mpo, x, allowed, True) for x in candidate_charges(mpo, allowed))
    return next((form for form in forms if form.defect <= allowed), None)


def _distance(whole: MPO, part: MPO, lost: float) -> float:
    """Between two operators, in the spectral norm and relative to the first's.

    The Frobenius norm `lost` tells of a sum of many terms, and a beam of any term of low rank.
    """
    cores = []
    for x, y in zip(*(map(la.in_double, mpo.cores) for mpo in (whole, part))):
        cores.append(np.pad(x, [(0, len(y)), (0, 0), (0, 0), (0, y.shape[3])]))
        cores[-1][len(x) :, :, :, x.shape[3] :] = y
    cores[0] = cores[0][:1] - cores[0][1:] * 2.0 ** np.clip(
        part.exponent - whole.exponent, -999, 999
    )
    cores[-1] = cores[-1].sum(3, keepdims=True)
    difference = MPO(cores, whole.exponent)
    (seen,), (rms,), (norm,) = in_common_units(
        norm_estimate(difference, width_to_see(whole, max(lost, la.eps(whole.cores[0])))),
        whole.rms,
        norm_estimate(whole),
    )
    return float(max(seen, lost * rms * len(whole) ** 0.5) / (max(norm, rms) or 1.0))
