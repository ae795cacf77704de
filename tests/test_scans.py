import concurrent.futures
import functools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import dense, quietly, random_mpo
from matrices import ising, ising_energies
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._api import scans

FIELDS = [0.5, 0.7, 0.9, 1.1, 1.3, 1.5]
NORMS = np.array([-ising_energies(10, 1, field) for field in FIELDS])


def fragile(field):
    if field == 0.9:
        raise RuntimeError("no such chain")
    return ising(10, field)


@pytest.fixture(params=["here", "threads"])
def executor(request):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        yield pool if request.param == "threads" else None


def test_a_failed_point_loses_no_other(executor):
    with (
        pytest.warns(qs.ConvergenceWarning, match="1 failed.*no such chain"),
        pytest.warns(RuntimeWarning, match="1 failed.*no such chain"),
    ):
        found = qs.scan(fragile, iter(FIELDS), executor, k=1)
    assert_allclose(found.s, np.where(np.equal(FIELDS, 0.9)[:, None], np.nan, NORMS), rtol=1e-9)
    assert found.errors == {2: found[2]}
    assert found.converged.tolist() == [True, True, False, True, True, True]
    assert found.parameters == FIELDS
    assert found[2].__traceback__ is None
    assert "in fragile" in found[2].__notes__[0]


def test_a_point_that_is_not_extreme_is_counted(monkeypatch):
    solve_once = scans.solve_once
    monkeypatch.setattr(
        scans, "solve_once", lambda *x: replace(solve_once(*x), evidence="doubtful")
    )
    with pytest.warns(qs.ConvergenceWarning, match="2 are doubtful"):
        found = qs.scan(ising, [4, 6], k=1)
    assert found.evidence.tolist() == ["doubtful"] * 2
    assert "doubtful" in repr(found)


@pytest.mark.parametrize("way", ["scan", "map"])
def test_the_blas_setting_survives_a_thread_pool(way):
    script = f"""
import concurrent.futures, threadpoolctl, quimb.tensor as qtn, quimb_svd as qs
def counts():
    return {{x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"}}
before, sizes = counts(), [4, 12, 6, 14]
with concurrent.futures.ThreadPoolExecutor(2) as pool:
    if {way == "scan"}:
        qs.scan(qtn.MPO_ham_heis, sizes, pool, k=1, chunksize=1)
    else:
        list(pool.map(qs.norm, map(qtn.MPO_ham_heis, sizes)))
    assert counts() == before
    with threadpoolctl.threadpool_limits(1):
        assert counts() == {{1}}
    assert counts() == before
"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    )


def test_neighbours_are_guesses(executor, monkeypatch):
    guesses, solve_once = [], scans.solve_once
    monkeypatch.setattr(scans, "solve_once", lambda A, o: guesses.append(o.p0) or solve_once(A, o))
    found = qs.scan(functools.partial(ising, 10), FIELDS, executor, k=1, chunksize=6)
    assert guesses == [None, *found[:-1]]


def test_a_level_crossing_is_not_missed():
    def build(t):
        return qtn.MPO_product_operator([np.diag([1, t])] * 30)

    values = np.array([0.8, 0.95, 1.05, 1.2])
    assert_allclose(qs.scan(build, values, k=1).s[:, 0], np.maximum(values, 1) ** 30)


def test_a_scan_over_sizes():
    assert_allclose(qs.scan(ising, [4, 6], k=1).s, [-ising_energies(n, 1) for n in (4, 6)])
    assert len(qs.scan(ising, [])) == 0


def test_a_scan_resumes_from_its_folder(tmp_path):
    runs = [qs.scan(ising, [4, 6], k=1, checkpoint=tmp_path / "scan") for _ in range(2)]
    assert [r.history[0].seconds for r in runs[0]] == [r.history[0].seconds for r in runs[1]]


def test_bad_options_are_refused_before_any_point():
    with pytest.raises(TypeError, match="Did you mean 'tol'"):
        qs.scan(fragile, FIELDS, toll=1)
    with pytest.raises(TypeError, match="executor"):
        qs.scan(fragile, FIELDS, 4)
    with pytest.raises(ValueError, match="square sites"):
        qs.pseudospectrum(random_mpo([2, 2], [2, 3]), [0])


def test_pseudospectrum_agrees_with_dense_svd(executor):
    A = random_mpo([2] * 5)
    points = np.linspace(-1, 1, 3)[None, :] + 1j * np.linspace(0, 1, 2)[:, None]
    found = qs.pseudospectrum(A, points, executor, tol=1e-10)
    known = np.linalg.svd(points[..., None, None] * np.eye(32) - dense(A), compute_uv=False)
    assert_allclose(found.s, known[..., -1], atol=1e-9)
    assert [result.s[0] for result in found] == found.s.ravel().tolist()
    figure = found.plot()
    assert figure.axes[0].get_xlim() == (-1, 1)
    plt.close(figure)


def deadly(field, marker=None):
    """Kills its process at one point: always, or only until the marker file exists."""
    if field == 1.1 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return ising(10, field)


@pytest.mark.filterwarnings("ignore:Of 6 points")
def test_a_broken_process_pool_keeps_what_was_done():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        found = quietly(qs.scan, deadly, FIELDS, pool, k=1, chunksize=6)
    assert_allclose(found.s[:3], NORMS[:3], rtol=1e-9)
    assert list(found.errors) == [3, 4, 5]


def test_on_a_dask_cluster_whose_worker_is_killed(tmp_path):
    from dask.distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        build = functools.partial(deadly, marker=tmp_path / "killed")
        found = qs.scan(build, FIELDS, client.get_executor(), k=1, chunksize=3)
        shifted = qs.pseudospectrum(qs.operators.diag([1, 2, 3, 4]), [0, 2 + 0.5j], client)
    assert (tmp_path / "killed").exists()
    assert_allclose(found.s, NORMS, rtol=1e-9)
    assert_allclose(shifted.s, [1, 0.5])


class TwoArguments(Exception):
    def __init__(self, name, value):
        super().__init__(f"{name} cannot be {value}")


@dataclass(frozen=True)
class Frozen(Exception):
    field: float


def awkward(field):
    if field < 0:
        raise TwoArguments("field", field) if field == -1 else Frozen(field)
    return ising(6, field)


@pytest.mark.parametrize("in_processes", [False, True])
def test_an_exception_that_does_not_pickle_fails_one_point(in_processes):
    pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.warns((RuntimeWarning, qs.ConvergenceWarning)):
        scan = qs.scan(awkward, [-1, 1, -2, 2], pool if in_processes else None, k=1)
    assert sorted(scan.errors) == [0, 2] and scan.converged.tolist() == [False, True] * 2
    assert isinstance(scan[0], RuntimeError if in_processes else TwoArguments)
    assert "field cannot be -1" in str(pickle.loads(pickle.dumps(scan))[0])


def test_a_cancelled_executor_ends_the_scan():
    pool = concurrent.futures.ThreadPoolExecutor(1)

    def build(field):
        time.sleep(0.3)  # until all points are submitted
        pool.shutdown(wait=False, cancel_futures=True)
        return ising(6, field)

    with pytest.warns((RuntimeWarning, qs.ConvergenceWarning)):
        scan = qs.scan(build, [1, 2, 3, 4], pool, chunksize=2, k=1)
    assert scan.converged.tolist() == [True, False, False, False]


def test_a_forked_worker_shares_no_bond_name_with_its_parent():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        V = qs.scan(ising, [8], pool, k=2)[0].V
    assert not set(V.inner_inds()) & {qtn.rand_uuid() for _ in range(1000)}
    assert V.vector(0).H @ V.move_block(3).vector(0) == pytest.approx(1)


def test_a_solve_leaves_the_warning_filters_to_other_threads():
    filters, seen = warnings.filters, []
    solver = qs.DMRG2(ising(10), callback=lambda _: seen.append(warnings.filters is filters))
    assert solver.solve(verbosity=2) and seen and all(seen)
