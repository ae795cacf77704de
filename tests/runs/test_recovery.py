"""Failures of LAPACK and ARPACK, and Ctrl-C, lose nothing."""

import sys

import numpy as np
import pytest
import scipy.sparse.linalg
import threadpoolctl
from helpers import as_if_large, check, check_honest, dense, random_mpo
from matrices import hopping

import quimb_svd as qs
from quimb_svd._core.tensors import linalg


@pytest.mark.parametrize("which", ["LM", "SM"])
def test_lapack_failures_fall_back(monkeypatch, which):
    real, failed = linalg._lapack, set()

    def failing(name, dtype):
        def routine(*args, **kwargs):
            failed.add(name)
            *outputs, _ = real(name, dtype)(*args, **kwargs)
            return *(np.nan * x for x in outputs), 1

        return routine if name in ("gesdd", "syevd") else real(name, dtype)

    monkeypatch.setattr(linalg, "_lapack", failing)
    A = random_mpo([2] * 6)
    with as_if_large():
        check(qs.svds(A, 3, which=which, tol=1e-10), dense(A))
    assert failed == {"gesdd", "syevd"}


def test_arpack_failures_fall_back(monkeypatch):
    calls = []

    def failing(*args, **kwargs):
        calls.append(1)
        raise scipy.sparse.linalg.ArpackNoConvergence("no", [], [])

    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", failing)
    A = random_mpo([2] * 7)
    check(qs.svds(A, 2, method="als", init="random", local_solver="arpack"), dense(A))
    assert calls


def interrupted(function, after):
    """Run `function`, raising KeyboardInterrupt at the given line of the package. Count lines."""
    count = 0

    def trace(frame, event, arg):
        nonlocal count
        if not frame.f_globals["__name__"].startswith("quimb_svd"):
            return None
        count += event == "line"
        if count == after:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(None)
    return count


def thread_counts():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("hermitian", [False, True])
def test_ctrl_c_anywhere_leaves_a_solver_that_goes_on(which, hermitian):
    A = hopping(6, 1)[0] if hermitian else random_mpo([2] * 6)
    qs.DMRGSVD1(A, which, k=2).solve()
    lines, threads = interrupted(qs.DMRGSVD1(A, which, k=2).solve, -1), thread_counts()
    for after in [*np.linspace(1, 0.97 * lines, 25).astype(int), *range(30, 90, 3)]:
        solver = qs.DMRGSVD1(A, which, k=2)
        with pytest.raises(KeyboardInterrupt):
            interrupted(solver.solve, after)
        check_honest(solver.result, dense(A))
        assert solver.solve()
        check(solver.result, dense(A))
        assert thread_counts() == threads


def test_small_products_get_one_thread_and_the_users_setting_returns():
    def blas():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    seen = []
    with threadpoolctl.threadpool_limits(2):
        qs.svds(random_mpo([2] * 6), callback=lambda _: seen.append(blas()))
        assert (seen[0], blas()) == ({1}, {2})


def test_no_decomposition_bypasses_the_fallbacks(monkeypatch):
    def failing(*args, **kwargs):
        raise np.linalg.LinAlgError("did not converge")

    A, H = random_mpo([2] * 9), hopping(9, 1)[0]
    known = [np.linalg.norm(dense(x), 2) for x in (A, H)]
    for name in "svd", "eigh", "eigvalsh", "pinv":
        monkeypatch.setattr(np.linalg, name, failing)
    monkeypatch.setattr(scipy.linalg, "svdvals", failing)
    with as_if_large():
        assert [qs.svds(x, 2, search=2).s[0] for x in (A, H)] == pytest.approx(known)
