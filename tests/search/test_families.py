"""The answers by which the search is judged are those of a dense solver."""

import functools

import numpy as np
import pytest
import scipy.linalg
from families import hard, untuned
from helpers import dense, wanted
from numpy.testing import assert_allclose

SITES = {
    "two_species": 4,
    "potts_ladder": 6,
    "valence_bonds": 5,
    "first_order": 5,
    "kronecker_product": 5,
}


def dense_values(draw):
    M, options, k = dense(draw.A), draw.options, len(draw.known)
    sector = options.get("sector", [])
    inside = np.ones(len(M), bool)
    for charge in sector if isinstance(sector, list) else [sector]:
        totals = functools.reduce(np.add.outer, [np.array(charge.onsite)] * draw.A.L)
        inside &= totals.ravel() == charge.total
    M = M[inside][:, inside]
    if "orthogonal_to" in options:
        free = scipy.linalg.null_space(dense(options["orthogonal_to"])[inside].conj().T)
        M = M @ free if draw.singular else free.conj().T @ M @ free
    if "sigma" in options:
        levels = np.linalg.eigvalsh(M)
        return levels[abs(levels - options["sigma"]).argsort()[:k]]
    return wanted(M, k, options.get("which", "SA"))


@pytest.mark.parametrize("family", hard.FAMILIES + untuned.FAMILIES)
def test_known_values(family):
    for seed in range(4):
        draw = family(seed, SITES.get(family.__name__, 8))
        assert_allclose(draw.known, dense_values(draw), rtol=1e-9, atol=1e-10)
