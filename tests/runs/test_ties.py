"""`value_errors` covers the truth where a cluster of levels reaches beyond the k-th."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import product
from matrices import cores_of
from models import ONE, X, Z

import quimb_svd as qs

ops = qs.operators


def check_errors(result, known, tol=1e-6):
    """They cover the truth, to the factor that the manual gives, and meet `tol`."""
    values = list(result)[-2]
    assert (abs(values - known[: len(values)]) <= 3 * result.value_errors).all()
    assert (result.value_errors <= tol * abs(values)).all()


def wells(bits, count, tilt, rng):
    """A chain with `count` wells whose depths differ by about `tilt`, and its largest values."""
    x, hops = 2 * np.pi * np.arange(2**bits) / 2**bits, -np.ones(2**bits - 1)
    depths = 2 + rng.uniform(0.1, 2) * np.cos(count * x + 2) + tilt * np.cos(x + rng.uniform(0, 6))
    A = ops.from_sparse(scipy.sparse.diags([hops, depths, hops], [-1, 0, 1]))
    return A, scipy.linalg.eigvalsh_tridiagonal(depths, hops)[::-1]


@pytest.mark.parametrize("seed", range(8))
def test_wells_whose_depths_differ_by_less_than_tol(seed):
    A, known = wells(9, 8, 1e-7, np.random.default_rng(seed))
    check_errors(qs.svds(1j * A, 1), known)
    rough = qs.svds(1j * A, 1, tol=1e-4)  # a run from there has no guard vectors
    check_errors(qs.svds(1j * A, 1, p0=rough), known)


@pytest.mark.parametrize("seed", range(4))
def test_a_cluster_of_thousands_of_levels(seed):
    rng = np.random.default_rng(seed)
    A, known = wells(6, 1, 0, rng)
    turns = np.linalg.qr(rng.standard_normal((2, 16, 2, 2)))[0]
    factors = [u @ np.diag([1, 1 - 1e-8 * rng.uniform(0.3, 3)]) @ v for u, v in zip(*turns)]
    check_errors(qs.svds(ops.from_cores([*product(factors), *cores_of(A)]), 1), known)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_an_ising_chain_with_weak_links_and_so_with_many_edge_modes(seed, k):
    rng, sites = np.random.default_rng(seed), 24
    fields, couplings = rng.uniform(0.1, 0.5, sites), rng.uniform(0.8, 1.2, sites - 1)
    couplings[[5, 11, 17]] = 1e-7 * rng.uniform(0.3, 3, 3)
    terms = [{n: -h * X} for n, h in enumerate(fields)]
    terms += [{n: -J * Z, n + 1: Z} for n, J in enumerate(couplings)]
    H = [ops.from_cores(product(x.get(n, ONE) for n in range(sites))) for x in terms]
    modes = scipy.linalg.svdvals(np.diag(fields) + np.diag(couplings, 1))[::-1]
    filled = np.array([*itertools.product([0, 1], repeat=4)])
    check_errors(qs.eigsh(H, k), np.sort(2 * filled @ modes[:4]) - modes.sum())


def test_values_that_end_at_a_gap_keep_their_small_errors():
    A, known = wells(9, 2, 1e-3, np.random.default_rng(0))
    result = qs.svds(A, 1)
    check_errors(result, known)
    assert result.value_errors[0] < 1e-8 * known[0]
