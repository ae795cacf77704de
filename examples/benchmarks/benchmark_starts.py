"""What each start of the search is for: every one is switched off in turn, on the hard families.

A draw is run again only if the start had proposed something there. The first attempt of a run
stays on, since the sweeps have to begin somewhere. This script uses the package's private names.
"""

import argparse
import contextlib
import multiprocessing
import signal
import time
from collections import Counter
from unittest import mock

import benchmark_search
import numpy as np
from families import hard
from families.parts import Draw
from threadpoolctl import threadpool_limits

from quimb_svd._core.search import initialization, verification

STARTS = [
    *("BY_WEIGHT", "BY_CHANNEL", "BY_TERMS", "BY_ENTRIES", "BY_ENERGY"),
    *("BY_DIAGONAL", "BY_RANKING", "AT_RANDOM", "BY_LANCZOS"),
]
LIMIT = 30
"""A draw counts as slow after so many seconds."""


def list_families():
    """Return a function from a seed to a draw, under each name."""

    def of_rugged(build, sizes):
        def draw(seed):
            A, which, known = build(sizes[seed % len(sizes)], 1 + seed % 4, seed)
            return Draw(A, known, {"which": which, "tol": 1e-9})

        return draw

    def of_paper(build, options):
        return lambda seed: Draw(*(x := build(seed))[:1], np.array(x[1]), {"which": "LM"} | options)

    found = {family.__name__: family for family in hard.FAMILIES}
    found |= {name: of_rugged(*x[1:]) for name, x in benchmark_search.RUGGED.items()}
    known = "tridiagonal-18", "rotated-tridiagonal-18", "needle", "product-between-gates"
    found |= {name: of_paper(*benchmark_search.FAMILIES[name][1:]) for name in known}
    del found["huge-quasiperiodic"]  # It often warns, and takes half a minute.
    return found


@contextlib.contextmanager
def watch_starts(without, used):
    """Switch one start off, and add the names of the others to `used` as they propose."""

    def wrap(name, start):
        def propose(search, number):
            if search.subspace is None:
                return start.propose(search, number)
            trials = [] if name == without else start.propose(search, number)
            used.update([name] if trials else [])
            return trials

        return start._replace(propose=propose)

    wrapped = {getattr(verification, x): wrap(x, getattr(verification, x)) for x in STARTS}
    with contextlib.ExitStack() as stack:
        guided = tuple(map(wrapped.get, verification.GUIDED))
        stack.enter_context(mock.patch.object(verification, "GUIDED", guided))
        for module in verification, initialization:
            for name in set(STARTS) & vars(module).keys():
                stack.enter_context(mock.patch.object(module, name, wrapped[getattr(module, name)]))
        yield


class Late(BaseException):
    pass


def give_up(*_):
    raise Late


def run(family, seed, without=None):
    """Return the outcome of one draw, its seconds, and the starts that proposed something."""
    draw, used, began = list_families()[family](seed), set(), time.process_time()
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, LIMIT)
    try:
        with threadpool_limits(1), watch_starts(without, used):
            began = time.process_time()
            result, warned = draw.solved()
        outcome = "warned" if warned else "right" if draw.is_right(result) else "quietly wrong"
    except (Late, SystemError):  # Numba turns the one into the other.
        outcome = "slow"
    signal.setitimer(signal.ITIMER_PROF, 0)
    return outcome, time.process_time() - began, used


def main(args):
    seeds = range(args.first_seed, args.first_seed + args.draws)
    draws = [(family, seed) for family in list_families() for seed in seeds]
    with multiprocessing.Pool(args.processes) as pool:
        usual = dict(zip(draws, pool.starmap(run, draws, 1)))
        failed = [(*x, outcome) for x, (outcome, _, _) in usual.items() if outcome != "right"]
        seconds = sum(x[1] for x in usual.values())
        print(
            f"With all starts: {len(draws)} draws in {seconds:.0f} s. Not right: {failed}",
            flush=True,
        )
        for name in args.only:
            touched = [x for x in draws if name in usual[x][2] and usual[x][0] == "right"]
            outcomes = pool.starmap(run, [(*x, name) for x in touched], 1)
            ratio = sum(x[1] for x in outcomes) / (sum(usual[x][1] for x in touched) or 1)
            lost = Counter((x[0], y[0]) for x, y in zip(outcomes, touched) if x[0] != "right")
            print(
                f"{name}: {len(touched)} draws, {ratio:.2f} times as long, {dict(lost)}", flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=STARTS, default=STARTS)
    parser.add_argument("--draws", type=int, default=3, help="for each family")
    parser.add_argument("--first-seed", type=int, default=30000)
    parser.add_argument("--processes", type=int, default=2)
    main(parser.parse_args())
