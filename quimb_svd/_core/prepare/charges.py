"""Putting charges on an operator's channels, and finding how far it is from conserving them."""

import math
from dataclasses import replace

from ..networks import MPO, estimate_core_noise
from ..tensors import Axis
from .conserved import propose_charges
from .estimates import estimate_norm
from .regular import to_regular_form
from .sparsity import sparsify
from .symmetry import divide_by_charge, find_typical_change, label_channels

NOISE = 1e-11
"""This part of a core counts as the rounding of a change of gauge."""


def impose_charges(mpo: MPO, sites: list[Axis], allowed: float, neutral: bool) -> MPO:
    """Return the part of the operator that changes the charges of `sites` by one fixed amount.

    If `neutral` is set, that amount is zero. The `operator_error` says how much is left out. If it
    exceeds `allowed`, nothing else of the result is of use.
    """
    found = label_channels(mpo, sites)
    if found and found.charges and (found.charges.is_neutral or not neutral):
        return found
    shift = 0 * sites[0].charges[0] if neutral else find_typical_change(mpo, sites)
    noise = max(0.1 * estimate_core_noise(mpo), min(NOISE, 1e-3 * allowed))
    part, breaking, breaking_norm, lost = divide_by_charge(mpo, sites, shift, noise)
    norm, root = float(estimate_norm(mpo).at(part.exponent)[0]), len(mpo) ** 0.5
    # At worst the sites add in line. Where that matters, a norm estimate tells if they do.
    if root * breaking_norm > 0.1 * allowed * norm:
        breaking_norm = max(breaking_norm, float(estimate_norm(breaking).at(part.exponent)[0]))
    else:
        breaking_norm *= root
    error = math.hypot(mpo.operator_error, breaking_norm / norm, root * lost / norm)
    if error > allowed:
        return replace(part, operator_error=min(error, 1.0))
    form = sparsify(part if part.is_local_sum else to_regular_form(part, allowed))
    found = label_channels(form, sites) or label_channels(part, sites)
    assert found
    return replace(found, operator_error=math.hypot(found.operator_error, error))


def detect_charges(mpo: MPO, allowed: float) -> MPO | None:
    """Return the operator with the charges that it conserves to within `allowed`, if it has any."""
    if mpo.charges:
        return mpo
    if (key := ("detected charges", allowed)) not in mpo.cache:
        candidates, allowed = list_likely_charges(mpo, allowed), _raise_to_noise(mpo, allowed)
        forms = (impose_charges(mpo, x, allowed, True) for x in candidates)
        mpo.cache[key] = next((form for form in forms if form.operator_error <= allowed), None)
    return mpo.cache[key]


def list_likely_charges(mpo: MPO, allowed: float) -> list[list[Axis]]:
    """Return the sites with each set of charges that passes a quick test.

    That test overlooks a symmetry-breaking term of low rank.
    """
    if mpo.charges:
        return [mpo.charges.sites]
    if (key := ("likely charges", allowed)) not in mpo.cache:
        mpo.cache[key] = [*propose_charges(mpo, _raise_to_noise(mpo, allowed))]
    return mpo.cache[key]


def _raise_to_noise(mpo: MPO, allowed: float) -> float:
    """Raise the symmetry breaking that is `allowed` to what rounding can be told from."""
    return max(allowed, 100 * NOISE, 10 * estimate_core_noise(mpo))
