"""How often the values found are the extreme ones, and whether the result says so if not.

"paper" is our default beside the paper's algorithm. "rugged" has operators with many local optima.
"hard" has ordinary physics that misleads sweeps, and "untuned" families that played no part in
tuning. "benign" counts false alarms, and compares `value_errors` with the true errors.
"""

import argparse
import functools
import time
import warnings

import matrices
import models
import numpy as np
import peers
import quimb.tensor as qtn
import rugged
import scipy.sparse.linalg
from families import hard, untuned
from families.parts import Draw
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

import quimb_svd as qs


def tridiagonal(seed):
    return matrices.tridiagonal(18, seed), matrices.tridiagonal_values(18, 10, seed)


def rotated(seed):
    A, known = tridiagonal(seed)
    return matrices.rotated(A, seed), known


def needle(seed):
    rng = np.random.default_rng(seed)
    return matrices.needle(40 + 20 * (seed % 5), rng, 1 + seed % 3, [float, complex][seed % 2]), [6]


def ising(seed):
    field = [1.0, 0.7, 1.4][seed % 3]
    return matrices.ising(40, field), np.repeat(-matrices.ising_energies(40, 3, field), 2)


# Each family has its draws, a function from a seed to the operator and its values, and options.
# Where no values are known, the best of five runs each of the paper's ALS and MALS stands in.
FAMILIES = {
    "tridiagonal-18": (40, tridiagonal, {"tol": 1e-8}),
    "rotated-tridiagonal-18": (10, rotated, {"tol": 1e-8}),
    "tridiagonal-50": (3, lambda seed: (matrices.tridiagonal(50, seed), None), {"tol": 1e-8}),
    "toeplitz-30": (
        10,
        lambda seed: (matrices.toeplitz(30, seed), None),
        {"tol": 1e-8, "max_bond": 15},
    ),
    "needle": (15, needle, {}),
    "product-between-gates": (5, functools.partial(matrices.dressed_product, 60, 8), {}),
    "ising-40": (3, ising, {}),
    "conserved-number": (6, functools.partial(matrices.hopping, 24, 6), {}),
    "prescribed-50": (
        5,
        lambda seed: (matrices.prescribed(50, seed=seed), 0.5 ** np.arange(10)),
        {"tol": 1e-8},
    ),
}


def timed(solve, *args, **options):
    began = time.perf_counter()
    return solve(*args, **options).s, time.perf_counter() - began


def trial(draw, options, args):
    """For our default, and the paper's ALS and MALS: whether it was right, and its time."""
    A, known = draw
    k = 10 if known is None else len(known)
    runs = [[timed(qs.svds, A, k, search=args.search, **options)]]
    limits = {"max_sweeps": 2 if "max_bond" in options else 3, "max_bond": 64} | options
    for method in ("als", "mals") if known is None or not args.ours_only else ():
        seeds = range(5 if known is None else 1)
        runs.append([timed(peers.paper, A, k, method, seed=seed, **limits) for seed in seeds])
    if known is None:
        best = max(s.sum() for group in runs[1:] for s, _ in group)
        return [(group[0][0].sum() >= 0.999 * best, group[0][1]) for group in runs]
    return [(np.allclose(s, known, rtol=1e-6, atol=0), seconds) for ((s, seconds),) in runs]


def paper(args):
    heads = "quimb_svd", "paper's ALS", "paper's MALS"
    print(f"{'right, and seconds a draw':<26}" + "".join(f"{head:>18}" for head in heads))
    for name in chosen(FAMILIES, args):
        draws, build, options = FAMILIES[name]
        shown = seeds(name, draws, args)
        totals = np.sum([trial(build(seed), options, args) for seed in shown], 0)
        cells = [
            f"{right:.0f}/{len(shown)} {seconds / len(shown):7.2f}" for right, seconds in totals
        ]
        print(f"{name:<26}" + "".join(f"{cell:>18}" for cell in cells), flush=True)


# Each has its draws, a function of the size, k and the seed, and the sizes to take in turn.
RUGGED = {
    "white-disorder": (12, rugged.white_disorder, [10, 12, 14]),
    "correlated-disorder": (12, rugged.correlated_disorder, [12, 14, 16]),
    "quasiperiodic": (12, rugged.quasiperiodic, [12, 14, 16]),
    "least-entries": (12, rugged.least_entries, [12, 14, 16]),
    "band-centre": (8, rugged.band_centre, [12, 13, 14]),
    "small-spin-glass": (12, rugged.spin_glass, [12, 14, 16]),
    "multiplets": (12, rugged.multiplets, [12, 16, 18, 24, 20]),
    "huge-correlated-disorder": (8, rugged.correlated_disorder, [23]),
    "huge-quasiperiodic": (4, rugged.quasiperiodic, [23]),
    "huge-least-entries": (8, rugged.least_entries, [23, 24, 25]),
    "spin-glass": (12, rugged.spin_glass, [60, 80, 100]),
    "disordered-fermions": (8, rugged.disordered_fermions, [60, 80, 100]),
    "trap": (8, rugged.trap, [60, 80, 100]),
}


def rugged_families(args):
    heads = "draws", "right", "warned", "quietly wrong", "median s", "longest s"
    print(f"\n{'k = 1 to 4, tol = 1e-9':<26}" + "".join(f"{head:>14}" for head in heads))
    for name in chosen(RUGGED, args):
        (draws, build, sizes), rows = RUGGED[name], []
        for seed in seeds(name, draws, args):
            A, which, known = build(sizes[seed % len(sizes)], 1 + seed % 4, seed)
            began = time.perf_counter()
            result, warned = Draw(A, known, {"which": which}).solved(tol=1e-9, search=args.search)
            right = np.allclose(list(result)[-2], known, rtol=1e-6, atol=1e-9)
            rows.append((1, right, warned, not (right or warned), time.perf_counter() - began))
        print_tally(name, rows)


def physical_families(families, args):
    heads = "draws", "right", "false alarms", "quietly wrong", "median s", "longest s"
    print(f"\n{'default settings':<26}" + "".join(f"{head:>14}" for head in heads))
    named = {family.__name__: family for family in families}
    for name in chosen(named, args):
        rows = []
        for draw in map(named[name], seeds(name, 10, args)):
            began = time.perf_counter()
            result, warned = draw.solved(search=args.search)
            right, seconds = draw.is_right(result), time.perf_counter() - began
            rows.append((1, right, right and warned, not (right or warned), seconds))
        print_tally(name, rows)


def print_tally(name, rows):
    """The sum of each column, and the median and the largest of the last."""
    *counts, seconds = np.transpose(rows)
    cells = [f"{x.sum():.0f}" for x in counts] + [f"{f(seconds):.1f}" for f in (np.median, max)]
    print(f"{name:<26}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def benign_draw(name, seed):
    rng, k = np.random.default_rng(seed), 1 + seed % 4
    n = int(rng.integers(18, 31))
    if name == "Hilbert":
        return qs.operators.hilbert(50, 49), "LM", matrices.HILBERT_50_BY_49[: 2 * k]
    if name == "summation":
        return matrices.summation(n), "LM", matrices.summation_values(n, 3 * k)
    if name == "prescribed":
        beta = rng.uniform(0.3, 0.9)
        return matrices.prescribed(n, beta, seed), "LM", beta ** np.arange(2 * k)
    if name == "Ising":
        field = rng.uniform(0.5, 1.5)
        return matrices.ising(n, field), "SA", matrices.ising_energies(n, k, field)
    if name == "Heisenberg":
        matrix = models.sparse_pairwise_sum([0 * models.ONE] * (n // 6 + 10), models.EXCHANGE)
        levels = np.sort(scipy.sparse.linalg.eigsh(matrix, 8, which="SA")[0])
        return qtn.MPO_ham_heis(n // 6 + 10), "SA", levels[:k]
    if name == "fermions":
        potential = rng.uniform(-2, 2, n) * (seed % 3 > 0)
        return models.fermions(potential), "SA", models.fermion_levels(potential, k)
    if name == "needle":
        return matrices.needle(2 * n, rng, 1 + seed % 3), "LM", np.array([6.0])
    return matrices.difference(n - 10), "SM", 1 / matrices.summation_values(n - 10, k)


BENIGN = (
    "Hilbert",
    "summation",
    "prescribed",
    "Ising",
    "Heisenberg",
    "fermions",
    "needle",
    "difference",
)


def benign(args):
    heads = "draws", "warned", "values", "3× too low", "1000× too high"
    print(f"\n{'tol = 1e-3 to 1e-7':<26}" + "".join(f"{head:>16}" for head in heads))
    for name in chosen(BENIGN, args):
        totals = np.zeros(5, int)
        for seed in seeds(name, 20, args):
            A, which, known = benign_draw(name, seed)
            result, warned = Draw(A, known, {"which": which}).solved(tol=10.0 ** -(3 + seed % 5))
            # The references themselves are good to about this much.
            blur = (1e-12 if name == "Hilbert" else 1e-15) * max(1, *abs(known))
            errors, estimates = abs(list(result)[-2] - known), result.value_errors
            low, high = errors - blur > 3 * estimates, estimates > 1000 * np.maximum(errors, blur)
            totals += 1, warned, len(known), low.sum(), high.sum()
        print(f"{name:<26}" + "".join(f"{total:>16}" for total in totals), flush=True)


def chosen(families, args):
    return [name for name in families if args.only is None or name in args.only]


def seeds(name, draws, args):
    numbers = range(args.first_seed, args.first_seed + (args.draws or draws))
    return tqdm(numbers, name, leave=False, disable=None)


SECTIONS = {
    "untuned": functools.partial(physical_families, untuned.FAMILIES),
    "hard": functools.partial(physical_families, hard.FAMILIES),
    "rugged": rugged_families,
    "benign": benign,
    "paper": paper,
}
NAMES = {*FAMILIES, *RUGGED, *BENIGN, *(x.__name__ for x in hard.FAMILIES + untuned.FAMILIES)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--only", nargs="+", choices=sorted(NAMES))
    parser.add_argument("--draws", type=int, help="for each family, in place of its own number")
    parser.add_argument("--first-seed", type=int, default=2000, help="tuning used lower seeds")
    parser.add_argument("--search", type=int, default=1)
    parser.add_argument("--ours-only", action="store_true", help="where the values are known")
    args = parser.parse_args()
    warnings.simplefilter("ignore", qs.ConvergenceWarning)
    with threadpool_limits(1):
        for section in args.sections:
            SECTIONS[section](args)
