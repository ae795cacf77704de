"""Ground states at large bonds, beside block2 and quimb's DMRG2. It needs the extra "bench".

All is on one thread, but for the section on growth. Each row is run in turn with its peer:
beside block2 twice, for the better times.
"""

import argparse
import math
import multiprocessing
import re
import time
from functools import partial
from pathlib import Path

import models
import numpy as np
import peers
import quimb.tensor as qtn
from threadpoolctl import threadpool_limits

import quimb_svd as qs

RACES = {
    # name: lattice, sites, true energies, value_tol, block2's bonds
    "chain": ("chain", 100, [-44.1277398932], 1e-8, [16, 32, 64, 96, 128]),
    "two states": ("chain", 50, [-21.9721102812, -21.8942403873], 1e-8, [16, 32, 64, 96, 96]),
    "Hubbard": ("hubbard", 32, [-17.994578365], 2e-7, [32, 64, 128, 256]),
    "ring": ("ring", 40, [-17.74652279], 1e-6, [32, 64, 128, 256, 256]),
    "cylinder": ("cylinder4", 40, [-26.66026258], 1e-5, [32, 64, 128, 256, 256]),
    "Haldane–Shastry": (
        "haldane",
        32,
        [-(np.pi**2) * (32 + 5 / 32) / 24],
        1e-6,
        [32, 64, 128, 256],
    ),
}
"""The last energy is exact. The others are from DMRG at far larger bonds."""


def problem(lattice, n):
    """The operator, its sector, and the constant that it has beyond block2's."""
    if lattice == "hubbard":  # with −2N added, so that its lowest state of all is half filled
        filling = [qs.Charge(onsite, n // 2) for onsite in ([0, 0, 1, 1], [0, 1, 0, 1])]
        return models.hubbard(n), filling, -2 * n
    return models.coupled(models.couplings(lattice, n)), qs.Charge([0.5, -0.5], 0), 0


def timed(call, *args, **options):
    began = time.perf_counter()
    return call(*args, **options), time.perf_counter() - began


def best(*calls):
    """For each call, the reply and the seconds of its better run."""
    rounds = [[call() for call in calls] for _ in range(2)]
    return [min(runs, key=lambda run: run[1]) for runs in zip(*rounds)]


def mean(ratios):
    return f"geometric mean {math.prod(ratios) ** (1 / len(ratios)):.2f}, least {min(ratios):.2f}"


def block2():
    """Ours gets `value_tol`, room for its bonds, and the sector or nothing."""
    print(f"\n{'':<17}{'block2':>16}{'sector given':>28}{'nothing declared':>28}")
    print(f"{'':<17}{'seconds':>8}{'error':>8}" + f"{'seconds':>12}{'ratio':>8}{'error':>8}" * 2)
    ratios = [], []
    for name, (lattice, n, known, tol, bonds) in RACES.items():
        (H, sector, constant), k = problem(lattice, n), len(known)
        options = {"value_tol": tol, "max_bond": 2 * bonds[-1]}
        (energies, theirs), *ours = best(
            partial(peers.block2_dmrg, lattice, n, k, bonds),
            partial(timed, qs.eigsh, H, k, sector=sector, **options),
            partial(timed, qs.eigsh, H, k, **options),
        )
        row = f"{name:<17}{theirs:8.2f}{abs(energies - known).max():8.0e}"
        for (result, seconds), found in zip(ours, ratios):
            found.append(theirs / seconds)
            row += f"{seconds:12.2f}{found[-1]:8.2f}{abs(result.w - constant - known).max():8.0e}"
        print(row, flush=True)
    print(f"Sector given: {mean(ratios[0])}. Nothing declared: {mean(ratios[1])}.")


def script(library, H, bonds):
    dmrg = library.DMRG2(H, bond_dims=bonds, cutoffs=1e-10)
    dmrg.solve(tol=1e-6, max_sweeps=20)
    return dmrg.energy


def dmrg2():
    """The same script, with qs. for qtn. Medians of three, as quimb starts at random."""
    fields = [0.2 * models.X + (0.1 * n % 0.3) * models.Z for n in range(40)]
    operators = {
        "ring, 24 sites": models.coupled(models.couplings("ring", 24)),
        "cylinder, 4 × 6": models.coupled(models.couplings("cylinder4", 24)),
        "1/r² chain, 32 sites": models.coupled(models.couplings("power2", 32)),
        "spin 1, 40 sites": qtn.MPO_ham_heis(40, S=1),
        "no symmetry, 40 sites": models.pairwise_sum(fields, models.EXCHANGE, (1, 0.6)),
    }
    titles = "".join(f"{x:>8}" for x in ("quimb", "ours", "ratio", "from", "to"))
    print(f"\n{'':<24}{titles}{'our energy less its best':>26}")
    ratios, bonds = [], [16, 32, 64, 128]
    for name, H in operators.items():
        H.compress(cutoff=1e-20, cutoff_mode="rsum2")  # for quimb, which takes the bond as it is
        H.permute_arrays("lrud")
        rounds = [[timed(script, library, H, bonds) for library in (qtn, qs)] for _ in range(3)]
        energies, seconds = np.transpose(rounds, (2, 1, 0))
        (slow, quick), spread = np.median(seconds, 1), seconds[0] / np.median(seconds[1])
        ratios.append(slow / quick)
        row = "".join(f"{x:8.2f}" for x in (slow, quick, ratios[-1], min(spread), max(spread)))
        print(f"{name:<24}{row}{energies[1, 0] - min(energies[0]):26.0e}", flush=True)
    print(f"Over all: {mean(ratios)}.")


def alone(lattice, n, value_tol, threads, declared=True):
    """In a process of its own: the largest bond, the seconds and the process's peak in MB."""
    H, sector, _ = problem(lattice, n)
    sector = sector if declared else None
    warm_up()
    with threadpool_limits(threads):
        result, seconds = timed(qs.eigsh, H, 1, value_tol=value_tol, sector=sector, max_bond=None)
    return result.V.max_bond(), seconds, peak_megabytes()


def peak_megabytes():
    """On Linux. That of getrusage would include the parent's."""
    status = Path("/proc/self/status")
    found = status.exists() and re.search(r"VmHWM:\s*(\d+) kB", status.read_text())
    return int(found[1]) * 1024 / 1e6 if found else math.nan


def growth():
    rows = [(name, *RACES[name][:2], RACES[name][3]) for name in ("ring", "cylinder")]
    rows += [("cylinder, 6 × 6", "cylinder6", 36, tol) for tol in (1e-1, 1e-2, 2e-3)]
    print(f"\n{'':<33}{'sector given':>29}{'nothing declared':>20}")
    header = f"{'':<17}{'value_tol':>10}{'bond':>6}{'one thread':>12}{'two':>8}{'peak MB':>9}"
    print(f"{header}{'seconds':>11}{'peak MB':>9}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, *arguments in rows:
            (bond, one, peak), (_, two, _), (_, free, most) = (
                pool.apply(alone, (*arguments, *more)) for more in ([1], [2], [1, False])
            )
            row = f"{name:<17}{arguments[-1]:10.0e}{bond:6}{one:12.1f}{two:8.1f}{peak:9.0f}"
            print(f"{row}{free:11.1f}{most:9.0f}", flush=True)


def warm_up():
    """So that numba has compiled or loaded quimb's kernels and ours."""
    H, sector, _ = problem("ring", 14)
    for options in {}, {"sector": sector}:
        qs.eigsh(H, 1, tol=1e-3, **options)
    script(qtn, qtn.MPO_ham_heis(8), 8)


SECTIONS = {f.__name__: f for f in (block2, dmrg2, growth)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    args = parser.parse_args()
    with threadpool_limits(1):
        warm_up()
        for name in args.only:
            SECTIONS[name]()
