"""An LU that would take seconds waits for the sweeps, and is made if they fail."""

import numpy as np
import pytest
from helpers import as_if_lu_were_dear, random_cores
from jobs import further, tuned
from jobs.pieces import banded
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.networks.dense import to_matrix, to_sparse
from quimb_svd._core.networks.mpo import MPO
from quimb_svd._core.networks.sectors import find_spaces
from quimb_svd._core.run import exact_start, verifying
from quimb_svd._core.search.evidence import Evidence


def solved(job):
    result = qs.svds(job.A, len(job.known), which="SM")
    assert_allclose(result.s, job.known, rtol=1e-6)
    assert result.evidence == "confirmed"
    return "whole matrix" in result.message


@pytest.mark.parametrize("sites, is_exact", [(10, True), (14, False)])
def test_only_a_quick_lu_comes_first(sites, is_exact):
    assert solved(further.attenuated_fermions(np.random.default_rng(0), sites)) == is_exact


@pytest.mark.parametrize("make, n", [(further.attenuated_fermions, 10), (further.periodic_flow, 5)])
def test_the_lu_settles_a_doubt(make, n, monkeypatch):
    monkeypatch.setattr(verifying, "verify", lambda *_: Evidence("doubtful"))
    with as_if_lu_were_dear():
        assert solved(make(np.random.default_rng(0), n))


@pytest.mark.parametrize("limit", ["PATIENCE", "DEAR_BOND"])
def test_it_also_ends_slow_sweeps(limit, monkeypatch):
    monkeypatch.setattr(exact_start, limit, 1)
    with as_if_lu_were_dear():
        assert solved(tuned.noisy_layer(np.random.default_rng(0), 5))


@pytest.mark.parametrize("cores", [banded(11, 1.0, 2.0, 3.0), random_cores([2] * 9)])
def test_a_sparse_matrix_is_built_if_it_has_no_more_entries_than_allowed(cores):
    mpo = MPO(cores)
    known, spaces = to_matrix(mpo), find_spaces(mpo, None)
    count = np.count_nonzero(known)
    assert_allclose(to_sparse(mpo, spaces, count).toarray(), known, atol=1e-12 * abs(known).max())
    assert to_sparse(mpo, spaces, count - 1) is None
