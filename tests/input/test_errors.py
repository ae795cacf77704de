"""Bad input gets a prompt error that names the cause and the cure."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import random_mpo

import quimb_svd as qs


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"k": 0}, ValueError, "k must be an integer of at least 1"),
        ({"k": 2.5}, ValueError, "k must be an integer"),
        ({"k": 33}, ValueError, "32 × 32.*Lower k"),
        ({"k": 10, "max_bond": 4}, ValueError, "max_bond to at least 5"),
        ({"which": "SA"}, ValueError, "eigsh"),
        ({"method": "dmrg"}, ValueError, "'als', 'mals'"),
        ({"init": "zeros"}, ValueError, "'random'"),
        ({"local_solver": "lobpcg"}, ValueError, "'arpack'"),
        ({"which": "SM", "local_solver": "arpack"}, ValueError, "local_solver='auto'"),
        ({"tol": -1}, ValueError, "tol must"),
        ({"tol": np.nan}, ValueError, "tol must"),
        ({"max_sweeps": 0}, ValueError, "max_sweeps must"),
        ({"search": -1}, ValueError, "search must"),
        ({"callback": 3}, TypeError, "callback must"),
        ({"maxbond": 3}, TypeError, "maxbond"),
        ({"p0": qtn.MPS_rand_state(4, 2)}, ValueError, "wrong shape"),
        ({"p0": qtn.MPS_rand_state(5, 2, phys_dim=3)}, ValueError, "wrong shape"),
        ({"p0": np.ones(32)}, TypeError, "p0 must"),
        ({"checkpoint": "no/such/folder/x.npz"}, FileNotFoundError, "Create it"),
    ],
)
def test_bad_options(options, error, text):
    with pytest.raises(error, match=text):
        qs.svds(random_mpo([2] * 5), **options)


@pytest.mark.parametrize("function", [qs.eigsh, qs.norm, qs.cond])
def test_a_function_shows_the_options_of_svds(function):
    ours, theirs = (inspect.signature(x).parameters for x in (function, qs.svds))
    assert all(ours[name] == theirs[name] for name in theirs.keys() - {"A", "k", "which"})
    assert all(name in function.__doc__ for name in ours)


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'max_bond'"):
        qs.scan(random_mpo, [[2] * 3], maxbond=3)


@pytest.mark.parametrize("function", [qs.svds, qs.norm, qs.cond, qs.eigsh, qs.DMRGSVD2])
@pytest.mark.parametrize("thing", [np.eye(8), qtn.MPS_rand_state(3, 2), None])
def test_what_is_not_an_mpo(function, thing):
    with pytest.raises(TypeError, match="from_dense"):
        function(thing)


def test_a_physical_index_under_another_name_is_not_summed():
    with pytest.raises(ValueError, match=r"Site 2 lacks its index 'k2'.*'other'"):
        qs.norm(random_mpo([2] * 4).reindex({"k2": "other"}))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_entry_names_its_site(bad):
    A = random_mpo([2] * 5)
    A[3].data[0, 1, 0, 0] = bad
    with pytest.raises(ValueError, match="Site 3 holds NaN or infinity"):
        qs.svds(A)


def test_mismatched_bonds():
    A = qtn.MatrixProductOperator([np.ones((3, 2, 2)), np.ones((3, 4, 2, 2)), np.ones((5, 2, 2))])
    with pytest.raises(ValueError, match=r"sites 1 and 2 is mismatched.*4 and 5"):
        qs.svds(A, 1)


def test_numpy_numbers_are_fine():
    A, four = random_mpo([2] * 4), np.int64(4)
    result = qs.svds(A, np.int32(2), max_bond=2 * four, seed=four, tol=np.float32(1e-6))
    solver = qs.DMRGSVD2(A, k=np.int32(2), bond_dims=2 * four, cutoffs=0)
    assert solver.solve(max_sweeps=four)
    assert solver.s == pytest.approx(result.s)


def test_an_impossible_request_is_refused_at_once():
    with pytest.raises(MemoryError, match=r"GiB.*Lower k"):
        qs.svds(qs.operators.hilbert(50), 10**5, max_bond=10**6)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_under_a_memory_cap():
    script = """
import resource, psutil, quimb_svd as qs
A = qs.operators.hilbert(30)
qs.norm(A)
limit = psutil.Process().memory_info().vms + 2**28
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(qs.svds(A, 3, max_bond=10**6).converged)
qs.svds(A, 200, max_bond=500)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert run.stdout.strip() == "True"
    assert "MemoryError: k=200" in run.stderr
