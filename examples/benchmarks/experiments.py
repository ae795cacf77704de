"""The four experiments of Lee and Cichocki, "Very Large-Scale Singular Value Decomposition Using
Tensor Train Networks", sections 4.1 to 4.4. It needs the extra "plot".

It writes a figure for each, and prints the medians that they show.
"""

import argparse
import collections
import functools
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import matrices
import numpy as np
import peers
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

import quimb_svd as qs

K = 10
TRAIN_METHODS = {
    "ALS-SVD": functools.partial(peers.paper, method="als"),
    "MALS-SVD": functools.partial(peers.paper, method="mals"),
    "ALS-EIG": functools.partial(peers.paper, method="als-eig"),
    "MALS-EIG": functools.partial(peers.paper, method="mals-eig"),
    "default": qs.svds,
}
COLOURS = dict(zip([*TRAIN_METHODS, "svds", "lobpcg"], ["C0", "C1", "C2", "C4", "k", "C3", "C5"]))
LABELS = {
    "seconds": "seconds",
    "bond": "largest bond of V",
    "error": "relative error of the values",
    "residual": "relative residual",
    "share": "sum of values over the best found",
}
FEW_DRAWS = 3
"""At most, where a draw takes minutes or the matrix is not random."""
SETTINGS = {
    "quick": {"sites": [8, 12], "dense": [8], "betas": [0.3, 0.6], "caps": [10, 15], "draws": 1},
    "full": {
        "sites": [10, 20, 30, 40, 50],
        "dense": [10, 11, 12, 13],
        "betas": [0.2, 0.3, 0.4, 0.5, 0.6],
        "caps": [10, 15, 20, 25, 30],
        "draws": 30,
    },
}


def scipy_svds(M, tol):
    return scipy.sparse.linalg.svds(M, K, tol=tol)


def scipy_lobpcg(M, tol):
    """On [[0, M], [Mᵀ, 0]], as in the paper."""
    rows, size = len(M), sum(M.shape)
    start = np.random.default_rng(0).standard_normal((size, K))
    scale = np.linalg.norm(M)
    return scipy.sparse.linalg.lobpcg(
        lambda z: np.vstack([M @ z[rows:], M.T @ z[:rows]]), start, tol=tol * scale, maxiter=100
    )


def train_runs(A, known=None, **options):
    """The measurements of each tensor-train method on one operator."""
    found = {}
    for name, solve in TRAIN_METHODS.items():
        limit = {} if name == "default" else {"max_sweeps": 2 if "max_bond" in options else 4}
        began = time.perf_counter()
        result = solve(A, K, **options, **limit)
        seconds = time.perf_counter() - began
        found[name] = {"seconds": seconds, "bond": result.V.max_bond(), "share": result.s.sum()}
        found[name]["residual"] = result.residual
        if known is not None:
            found[name]["error"] = np.linalg.norm(result.s - known) / np.linalg.norm(known)
    best = max(row["share"] for row in found.values())
    return {name: row | {"share": row["share"] / best} for name, row in found.items()}


def dense_runs(A, tol, **_):
    M, found = np.asarray(A.to_dense()), {}
    for name, solve in ("svds", scipy_svds), ("lobpcg", scipy_lobpcg):
        began = time.perf_counter()
        solve(M, tol)
        found[name] = {"seconds": time.perf_counter() - began}
    return found


def series(title, run, xs, draws):
    """Medians over the draws, as {(quantity, method): {x: value}}."""
    table = collections.defaultdict(lambda: collections.defaultdict(list))
    for x, seed in tqdm([(x, seed) for x in xs for seed in range(draws)], title):
        for method, row in run(x, seed).items():
            for quantity, value in row.items():
                table[quantity, method][x].append(value)
    return {key: {x: np.median(v) for x, v in points.items()} for key, points in table.items()}


def against_size(title, build, sites, setting, **options):
    dense = series(
        f"{title}, dense", lambda n, s: dense_runs(build(n, s), **options), setting["dense"], 1
    )
    return (
        series(title, lambda n, s: train_runs(build(n, s), **options), sites, setting["draws"])
        | dense
    )


def panel(ax, table, quantity, xlabel):
    print(f"\n{LABELS[quantity]}, against {xlabel}")
    for (name, method), points in table.items():
        if name == quantity:
            ax.plot(
                list(points), list(points.values()), "o-", ms=3, color=COLOURS[method], label=method
            )
            print(f"  {method:<10}", *(f"{x}: {y:<9.3g}" for x, y in points.items()))
    ax.set(xlabel=xlabel, ylabel=LABELS[quantity])
    if quantity in ("bond", "share"):
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    else:
        ax.set_yscale("log")


def progress(A, k, bsz):
    """The true residual of the best vectors, and the largest bond, after each half sweep."""
    points = []

    def record(last):
        points.append((solver.result.residual, max(last.bonds)))

    solver = qs.DMRGSVD(A, bsz=bsz, k=k, init="random", local_solver="arpack", callback=record)
    solver.solve(tol=1e-8, max_sweeps=10)
    return zip(*points)


def convergence(axes, n):
    for k, style in (2, "--"), (10, "-"):
        for bsz, method in enumerate(["ALS-SVD", "MALS-SVD"], 1):
            residuals, bonds = progress(matrices.prescribed(n), k, bsz)
            steps, look = range(1, len(bonds) + 1), {"color": COLOURS[method], "marker": "."}
            axes[0].semilogy(steps, residuals, style, label=f"{method}, k = {k}", **look)
            axes[1].plot(steps, bonds, style, **look)
            print(f"{method}, k = {k}: bonds {bonds}, last residual {residuals[-1]:.0e}")
    axes[0].set(xlabel="half sweep", ylabel=LABELS["residual"])
    axes[1].set(xlabel="half sweep", ylabel="largest bond")
    axes[0].legend(fontsize="small")


def prescribed(axes, setting):
    """4.1: prescribed singular values β^j"""
    sites = setting["sites"]
    table = against_size(
        "4.1", lambda n, s: matrices.prescribed(n, seed=s), sites, setting, tol=1e-8
    )
    panel(axes[0], table, "seconds", "N")
    convergence(axes[1:3], sites[-1])

    def run(beta, seed):
        return train_runs(
            matrices.prescribed(sites[-1], beta, seed), beta ** np.arange(K), tol=1e-8
        )

    table = series("4.1, β", run, setting["betas"], setting["draws"])
    for ax, quantity in zip(axes[3:], ("seconds", "bond", "error")):
        panel(ax, table, quantity, "β")


def hilbert(axes, setting):
    """4.2: a submatrix of the Hilbert matrix"""
    table = against_size(
        "4.2",
        lambda n, _: qs.operators.hilbert(n, n - 1),
        setting["sites"],
        setting | {"draws": min(setting["draws"], FEW_DRAWS)},
        tol=1e-3,
    )
    for ax, quantity in zip(axes, ("seconds", "bond", "residual")):
        panel(ax, table, quantity, "N")


def tridiagonal(axes, setting):
    """4.3: random tridiagonal matrices"""
    table = against_size("4.3", matrices.tridiagonal, setting["sites"], setting, tol=1e-8)
    for ax, quantity in zip(axes, ("seconds", "bond", "share")):
        panel(ax, table, quantity, "N")


def toeplitz(axes, setting):
    """4.4: random Toeplitz matrices"""
    sites = [n for n in setting["sites"] if n <= 30]
    by_size = against_size("4.4", matrices.toeplitz, sites, setting, tol=1e-8, max_bond=15)

    def run(cap, seed):
        return train_runs(matrices.toeplitz(sites[-1], seed), tol=1e-8, max_bond=cap)

    by_cap = series("4.4, cap", run, setting["caps"], min(setting["draws"], FEW_DRAWS))
    for row, table, xlabel in (axes[:3], by_size, "N"), (axes[3:], by_cap, "bond cap"):
        for ax, quantity in zip(row, ("seconds", "residual", "share")):
            panel(ax, table, quantity, xlabel)


EXPERIMENTS = {f.__name__: f for f in (prescribed, hilbert, tridiagonal, toeplitz)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setting", nargs="?", choices=SETTINGS, default="quick")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    parser.add_argument("--draws", type=int, help="in place of the setting's")
    parser.add_argument(
        "--out", type=Path, default=Path("figures"), help="a folder for the figures"
    )
    args = parser.parse_args()
    setting = SETTINGS[args.setting] | ({"draws": args.draws} if args.draws else {})
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", UserWarning)  # the figures show what did not converge
    for name in args.only:
        experiment, rows = EXPERIMENTS[name], 2 if name in ("prescribed", "toeplitz") else 1
        print(f"\n== {experiment.__doc__}")
        figure, axes = plt.subplots(rows, 3, figsize=(11, 0.4 + 3 * rows), layout="constrained")
        with threadpool_limits(1):
            experiment(axes.ravel(), setting)
        figure.suptitle(experiment.__doc__)
        figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside right center")
        figure.savefig(args.out / f"{name}.png", dpi=90)
