"""Quick looks at an operator: about how large it is, and whether it is Hermitian."""

import numpy as np

from ..networks import MPO, EffectiveOperator, Environments, Isometries, Sandwich
from ..subspaces import projection
from ..tensors import TINY, Scaled
from ..tensors import linalg as la

WIDEST_TERM = 64
"""The bond of a hidden term of low rank that a beam still has room for. It costs the cube."""
NARROW, COARSE = 8, 1e-3
"""These are the bond and the cutoff of a projection that only has to give a rough size."""


def project_operator(mpo: MPO, rows: Isometries, cols: Isometries) -> EffectiveOperator:
    """The operator within isometries for all sites but the last."""
    return Environments.build(Sandwich(mpo.without_charges, 0, 1), (rows, cols)).form_operator()


def estimate_norm(mpo: MPO, width: int = NARROW) -> Scaled:
    """A lower bound on the largest singular value, usually within a few percent."""
    mpo = mpo.without_charges
    if (key := ("norm", width)) not in mpo.cache:
        found = []
        for by_channel in [False] if mpo.reach else [False, True]:  # short terms have full rank
            op = project_operator(
                mpo,
                *projection.collect(projection.keep_heaviest(mpo, 1, width, COARSE, by_channel)),
            )
            found.append(Scaled(la.to_host(la.svd(op.transpose_matrix())[1][:1]), op.exponent))
        mpo.cache[key] = max(found, key=lambda value: value.log()[0])
    return mpo.cache[key]


def choose_roomy_width(mpo: MPO) -> int:
    """A beam's width for any term of low rank, whose vectors' bonds are at most the operator's."""
    return min(mpo.max_bond, WIDEST_TERM) + 6


def compare_terms_with_norm(mpo: MPO) -> float:
    """About how many times the operator's terms outweigh it. Balanced cores have terms near 1."""
    return 1 / (float(estimate_norm(mpo, choose_roomy_width(mpo)).at(mpo.exponent)[0]) or TINY)


def detect_cancellation(mpo: MPO) -> Scaled | None:
    """The size of the terms' rounding, if they cancel to zero but for that.

    The Frobenius norm alone would overlook a term of low rank beside others that cancel.
    """
    rounding_error = estimate_term_rounding(mpo)
    if mpo.cancellation * rounding_error > 1 and compare_terms_with_norm(mpo) * rounding_error > 1:
        return Scaled(np.array([rounding_error]), mpo.exponent)
    return None


def estimate_term_rounding(mpo: MPO) -> float:
    """Return the relative rounding error of a term that is a product of all the cores."""
    return 10 * la.eps(mpo.cores[0]) * len(mpo) ** 0.5
