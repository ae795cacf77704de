"""How often the values found are the largest ones: our default beside the paper's algorithm."""

import argparse
import functools
import time
import warnings

import matrices
import numpy as np
import peers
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--draws", type=int, help="for each family, in place of its own number")
    parser.add_argument("--first-seed", type=int, default=1000, help="tuning used seeds below 300")
    parser.add_argument("--search", type=int, default=1)
    parser.add_argument("--ours-only", action="store_true", help="where the values are known")
    args = parser.parse_args()
    warnings.simplefilter("ignore", qs.ConvergenceWarning)
    heads = "quimb_svd", "paper's ALS", "paper's MALS"
    print(f"{'right, and seconds a draw':<26}" + "".join(f"{head:>18}" for head in heads))
    for name in args.only:
        draws, build, options = FAMILIES[name]
        seeds = range(args.first_seed, args.first_seed + (args.draws or draws))
        shown = tqdm(seeds, name, leave=False, disable=None)
        totals = np.sum([trial(build(seed), options, args) for seed in shown], 0)
        cells = [
            f"{right:.0f}/{len(seeds)} {seconds / len(seeds):7.2f}" for right, seconds in totals
        ]
        print(f"{name:<26}" + "".join(f"{cell:>18}" for cell in cells), flush=True)
