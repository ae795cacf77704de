"""Work that people choose an SVD for, at default settings, beside quimb's DMRG2 on AᴴA.

The peer finds only the first value, and is stopped as soon as that is right. It runs in a process
of its own, since a single sweep can take minutes.
"""

import argparse
import multiprocessing
import time
import warnings

import numpy as np
import peers
import scipy.linalg
from jobs import further, tuned
from scipy.sparse.linalg import ArpackNoConvergence
from threadpoolctl import threadpool_limits

import quimb_svd as qs

JOBS = {job.__name__: job for job in tuned.JOBS + further.JOBS}
RIGHT = 1e-5


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def run_ours(job):
    """The worst relative error, the seconds, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values, seconds = timed(job.solve)
    warned = any(x.category is qs.ConvergenceWarning for x in caught)
    return abs(values / job.known - 1).max(), seconds, warned


def run_peer(job, limit):
    def error(value):
        return abs(value / job.known[0] - 1)

    smallest = (job.options or {}).get("which") == "SM"
    try:
        value, seconds = timed(
            lambda: peers.quimb_dmrg_for_singular_value(
                job.A, smallest, lambda x: error(x) < RIGHT, limit
            )
        )
    except ArpackNoConvergence:
        return "ARPACK failed"
    return f"{seconds:.2f} s" if error(value) < RIGHT else f"off by {error(value):.0e}"


def describe_peer(job, limit):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(run_peer, (job, limit)).get(1.5 * limit)
        except multiprocessing.TimeoutError:
            return "in a sweep when its time was up"
        except MemoryError:
            return "out of memory"


def main(args):
    matrix = np.random.default_rng(0).standard_normal((1024, 1024))
    unit = min(timed(lambda: scipy.linalg.svd(matrix))[1] for _ in range(3))
    print(f"A dense SVD of size 1024 takes {unit:.2f} s, which is one unit.")
    for small in tuned.commutator, further.amplified_fermions:  # Numba loads its kernels.
        (job := small(np.random.default_rng(0), 12)).solve()
    run_peer(job, 0.1)
    heads = "median s", "longest s", "units", "error", "warned"
    print(f"{'':<22}" + "".join(f"{head:>10}" for head in heads) + "  DMRG2, on the first draw")
    for name in args.only:
        seeds = range(args.first_seed, args.first_seed + args.draws)
        jobs = [JOBS[name](np.random.default_rng(seed)) for seed in seeds]
        errors, seconds, warned = np.transpose([*map(run_ours, jobs)])
        median, peer = np.median(seconds), describe_peer(jobs[0], args.limit) if args.limit else ""
        row = f"{median:10.2f}{max(seconds):10.2f}{median / unit:10.1f}{max(errors):10.0e}"
        print(f"{name:<22}{row}{sum(warned):10.0f}  {peer}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=JOBS)
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--limit", type=float, default=15, help="the peer's seconds, or 0")
    with threadpool_limits(1):
        main(parser.parse_args())
