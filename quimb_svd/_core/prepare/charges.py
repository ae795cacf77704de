"""An operator with charges on its channels, and how far it is from conserving them."""

import math
from dataclasses import replace

from ..networks import MPO, noise_level
from ..tensors import Axis
from .conserved import candidate_charges
from .estimates import norm_estimate
from .regular import regular_form
from .sparsity import sparsened
from .symmetry import divided, labelled, typical_change

NOISE = 1e-11
"""The part of a core that counts as the rounding of a change of gauge."""


def with_charges(mpo: MPO, sites: list[Axis], allowed: float, neutral: bool) -> MPO:
    """Its part that changes the charges by a fixed amount, or by none if `neutral`.

    The `defect` says how much that leaves out. If it exceeds `allowed`, nothing else is of use.
    """
    found = labelled(mpo, sites)
    if found and found.charges and (found.charges.is_neutral or not neutral):
        return found
    shift = 0 * sites[0].charges[0] if neutral else typical_change(mpo, sites)
    noise = max(0.1 * noise_level(mpo), min(NOISE, 1e-3 * allowed))
    part, breaking, breach, lost = divided(mpo, sites, shift, noise)
    norm, root = float(norm_estimate(mpo).at(part.exponent)[0]), len(mpo) ** 0.5
    # At worst the sites add in line. A beam tells how far they do, where that matters.
    if root * breach > 0.1 * allowed * norm:
        breach = max(breach, float(norm_estimate(breaking).at(part.exponent)[0]))
    else:
        breach *= root
    if (defect := math.hypot(mpo.defect, breach / norm, root * lost / norm)) > allowed:
        return replace(part, defect=min(defect, 1.0))
    form = sparsened(part if part.ends else regular_form(part, allowed))
    found = labelled(form, sites) or labelled(part, sites)
    assert found
    return replace(found, defect=math.hypot(found.defect, defect))


def conserving(mpo: MPO, allowed: float) -> MPO | None:
    """With the charges that it is seen to conserve, to within `allowed`."""
    if mpo.charges:
        return mpo
    candidates, allowed = likely_charges(mpo, allowed), _attainable(mpo, allowed)
    forms = (with_charges(mpo, x, allowed, True) for x in candidates)
    return next((form for form in forms if form.defect <= allowed), None)


def likely_charges(mpo: MPO, allowed: float) -> list[list[Axis]]:
    """The sites with each set that passes a quick test. That overlooks a breach of low rank."""
    if mpo.charges:
        return [mpo.charges.sites]
    if (key := ("likely charges", allowed)) not in mpo.cache:
        mpo.cache[key] = [*candidate_charges(mpo, _attainable(mpo, allowed))]
    return mpo.cache[key]


def _attainable(mpo: MPO, allowed: float) -> float:
    return max(allowed, 100 * NOISE, 10 * noise_level(mpo))
