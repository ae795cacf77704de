"""Quick estimates of an operator's spectral norm, and of how much its terms cancel."""

import numpy as np

from ..krylov import HIGHEST, LARGEST, LOWEST, SolverOptions, find_largest_triplets
from ..networks import MPO, EffectiveOperator, Environments, Isometries, Sandwich, Sector
from ..subspaces import NARROW_BOND, ROUGH_CUTOFF, projection
from ..tensors import TINY, Noise, Scaled
from ..tensors import linalg as la

WIDEST_TERM = 64
"""A projection has room for a hidden term of low rank up to this bond. It costs the cube."""
EXTRA_ROOM = 6
"""It keeps so many more states, for the other terms."""
ROUGH_SOLVE = SolverOptions(tol=1e-3, steps=18, dense=100)
"""This finds the norm of a projection on a large site."""


def project_operator(mpo: MPO, rows: Isometries, cols: Isometries) -> EffectiveOperator:
    """Project the operator on isometries for its rows and columns, on all sites but the last."""
    return Environments.build(Sandwich(mpo.without_charges, 0, 1), (rows, cols)).form_operator()


def estimate_norm(mpo: MPO, width: int = NARROW_BOND) -> Scaled:
    """Return a lower bound on the largest singular value, which is usually within a few percent."""
    mpo = mpo.without_charges.compact
    if (key := ("norm", width)) not in mpo.cache:
        found = []
        # Short terms have full rank, so the Frobenius weight alone shows them.
        for by_channel in [False] if mpo.has_short_terms else [False, True]:
            steps = projection.keep_heaviest(mpo, 1, width, ROUGH_CUTOFF, by_channel)
            found.append(_measure_norm_within(mpo, *projection.collect(steps)))
        mpo.cache[key] = max(found, key=lambda value: value.log()[0])
    return mpo.cache[key]


def estimate_extensive_norm(mpo: MPO) -> Scaled:
    """Do the same for a sum of local terms, whose heaviest rows can miss a third of the norm."""
    mpo = mpo.without_charges
    if "extensive norm" not in mpo.cache:
        end = HIGHEST if mpo.mean_eigenvalue.mantissas[0] > 0 else LOWEST
        left = projection.keep_extremal(mpo, 1, NARROW_BOND, end, Sector(mpo.col_dims))
        found = estimate_norm(mpo), _measure_norm_within(mpo, left, left)
        mpo.cache["extensive norm"] = max(found, key=lambda value: value.log()[0])
    return mpo.cache["extensive norm"]


def _measure_norm_within(mpo: MPO, rows: Isometries, cols: Isometries) -> Scaled:
    op = project_operator(mpo, rows, cols)
    if min(op.shape) <= ROUGH_SOLVE.dense:
        return Scaled(la.to_host(la.svd(op.transpose_matrix())[1][:1]), op.exponent)
    noise = Noise((0,), mpo.cores[0])
    return Scaled(
        find_largest_triplets(op, noise(1, op.shape[1]), LARGEST, ROUGH_SOLVE, noise).values,
        op.exponent,
    )


def choose_roomy_width(mpo: MPO) -> int:
    """Return a bond that holds the vectors of any term of low rank. Theirs is at most the MPO's."""
    return min(mpo.max_bond, WIDEST_TERM) + EXTRA_ROOM


def compare_terms_with_norm(mpo: MPO) -> float:
    """Return about how many times the terms outweigh their sum.

    Balanced cores have terms near 1.
    """
    return 1 / (float(estimate_norm(mpo, choose_roomy_width(mpo)).at(mpo.exponent)[0]) or TINY)


def detect_cancellation(mpo: MPO) -> Scaled | None:
    """Return the size of the terms' rounding if they cancel to zero but for that, or else None.

    The Frobenius norm alone would overlook a term of low rank beside others that cancel.
    """
    rounding_error = estimate_term_rounding(mpo)
    if mpo.cancellation * rounding_error > 1 and compare_terms_with_norm(mpo) * rounding_error > 1:
        return Scaled(np.array([rounding_error]), mpo.exponent)
    return None


def estimate_term_rounding(mpo: MPO) -> float:
    """Return the relative rounding error of a term that is a product of all the cores."""
    return 10 * la.eps(mpo.cores[0]) * len(mpo) ** 0.5
