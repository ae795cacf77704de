"""The Galerkin start on a grid, and the locking of a generator's null vectors."""

from unittest import mock

import matrices
import numpy as np
import pytest
from families import hard
from families.parts import summed
from helpers import as_if_huge, check, dense, quietly
from jobs import further
from jobs.pieces import banded
from models import CREATE, NUMBER, ONE
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.problems import galerkin


def contact_process(n):
    terms = [(1.0, {i: CREATE.T - NUMBER}) for i in range(n)]
    neighbours = [(i, j) for i in range(n) for j in (i - 1, i + 1) if 0 <= j < n]
    return summed(n, terms + [(1.2, {i: CREATE - ONE + NUMBER, j: NUMBER}) for i, j in neighbours])


@pytest.mark.parametrize("A", [contact_process(10), matrices.tasep(10, 0.4, 0.8)])
@pytest.mark.parametrize("k", [2, 3])
def test_the_values_that_follow_a_steady_state(A, k):
    with as_if_huge():
        result = qs.svds(A, k, which="SM")
    check(result, M := dense(A), sketched=True)
    assert result.s[0] == 0 and result.evidence == "confirmed"
    assert_allclose(result.s[1:], np.linalg.svd(M)[1][::-1][1:k], rtol=1e-6)


def test_a_run_that_stops_beside_its_steady_state_has_all_its_vectors():
    A = contact_process(10)
    with as_if_huge():
        early = quietly(qs.svds, A, 2, which="SM", callback=lambda record: True)
        check(qs.svds(A, 2, which="SM", p0=early), dense(A), sketched=True)
    assert not early.converged and early.V.k == 2


def test_the_joined_vectors_keep_to_the_cap():
    with as_if_huge(), pytest.warns(qs.ConvergenceWarning, match="raise max_bond"):
        result = qs.svds(contact_process(10), 2, which="SM", max_bond=6)
    assert max(result.U.max_bond(), result.V.max_bond()) <= 6


def test_values_far_below_the_rounding_of_a_square():
    result = qs.svds(qs.operators.from_cores(banded(19, -1j, 2j, -1j)), 3, which="SM")
    assert_allclose(result.s, 4 * np.sin(np.arange(1, 4) * np.pi / (2**20 + 2)) ** 2, atol=1e-14)


@pytest.mark.parametrize("seed", [101, 103])
def test_a_wave_that_the_first_galerkin_sweeps_miss(seed):
    job = further.periodic_flow(np.random.default_rng(seed))
    assert_allclose(job.solve(), job.known, rtol=1e-6)


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_a_weakly_coupled_chain_is_not_taken_for_a_grid(seed):
    with mock.patch.object(galerkin.GalerkinIteration, "step", side_effect=AssertionError):
        draw = hard.ising_strip(seed, 19)
        result, _ = draw.solved(tol=1e-6)
    assert draw.is_right(result)


def test_many_values_of_a_cluster():
    k, size = 30, 2**13
    result = qs.svds(qs.operators.from_cores(banded(13, -1, 1, 0)), k, tol=1e-10)
    assert_allclose(result.s, 2 * np.cos(np.arange(1, k + 1) * np.pi / (2 * size + 1)), rtol=1e-10)
