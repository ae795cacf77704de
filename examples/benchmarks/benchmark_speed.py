"""Time, error and peak memory beside other solvers. It needs the extra "bench".

All is on one thread, but for the section on threads. Times are of whole warm calls, the best of a
few if they are short. Memory is the peak that tracemalloc sees, in a call of its own.
"""

import argparse
import functools
import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings

import matrices
import models
import numpy as np
import peers
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse.csgraph
import scipy.sparse.linalg
from benchmark_races import warm_up
from families import hard
from threadpoolctl import threadpool_limits

import quimb_svd as qs
from quimb_svd._core.networks.effective import EffectiveOperator, Env
from quimb_svd._input.operator import read_operator
from quimb_svd.operators import submatrix


def timed(call, budget=4.0):
    """What the call returns, and its best time in up to five tries."""
    times = []
    while len(times) < 5 and sum(times) < budget:
        began = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - began)
    return value, min(times)


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def compare(title, calls, known, args):
    """Print a row for each call. With no `known` values, the best sum stands in for them."""
    runs = {name: timed(call) for name, call in calls.items()}
    values = {name: abs(np.atleast_1d(getattr(x, "s", x))) for name, (x, _) in runs.items()}
    known = np.atleast_1d(max(values.values(), key=sum) if known is None else known)
    times = {name: seconds for name, (_, seconds) in runs.items()}
    print(f"\n{title:<44}{'seconds':>9}{'× ours':>8}{'error':>9}{'MiB':>8}")
    for name, call in calls.items():
        error = abs(values[name] - known).max() / known[0]
        memory = math.nan if args.no_memory else peak_memory(call)
        ratio = times[name] / times["quimb_svd"]
        print(f"  {name:<42}{times[name]:9.3f}{ratio:8.1f}{error:9.0e}{memory:8.1f}", flush=True)
    return times


def five_problems():
    return {
        "prescribed": (matrices.prescribed(50), 0.5 ** np.arange(10), {"tol": 1e-8}),
        "tridiagonal": (matrices.tridiagonal(50), None, {"tol": 1e-8}),
        "summation": (matrices.summation(50), matrices.summation_values(50, 10), {"tol": 1e-8}),
        "Hilbert": (qs.operators.hilbert(50, 49), matrices.HILBERT_50_BY_49, {"tol": 1e-3}),
        "Toeplitz": (matrices.toeplitz(30), None, {"tol": 1e-8, "max_bond": 15}),
    }


def paper(args):
    solvers = {"plain": peers.plain, "paper mode": peers.paper}
    ratios = {name: [] for name in solvers}
    for title, (A, known, options) in five_problems().items():
        calls = {"quimb_svd": functools.partial(qs.svds, A, 10, **options)}
        limit = {"max_sweeps": 2} if "max_bond" in options else {}  # as in the paper
        calls["quimb_svd, search=0"] = functools.partial(calls["quimb_svd"], search=0)
        for method in "als", "mals":
            calls[f"quimb_svd, {method}"] = functools.partial(calls["quimb_svd"], method=method)
            for name, solve in solvers.items():
                calls[f"{name}, {method}"] = functools.partial(
                    solve, A, 10, method, **options, **limit
                )
        times = compare(f"{title}, k = 10", calls, known, args)
        for name in solvers:
            ratios[name].append(
                min(times[f"{name}, als"], times[f"{name}, mals"]) / times["quimb_svd"]
            )
    for name, x in ratios.items():
        mean = math.prod(x) ** (1 / len(x))
        print(
            f"\nAgainst the faster of the two, {name}: {np.round(x, 1)}, geometric mean {mean:.1f}"
        )


def dmrg(args):
    n = 100
    # In the basis where the field is diagonal, |00…0> has the ground state's parity.
    ising = matrices.nearest_neighbour(n, [(-matrices.X, matrices.X)], [-matrices.Z] * n)
    ising.permute_arrays("lrud")
    calls = {
        "quimb_svd": lambda: qs.norm(ising, tol=1e-5),
        "quimb DMRG2": lambda: peers.quimb_dmrg(ising, "0" * n, [10, 20], 1e-10, 1e-5),
        "quimb DMRG2, random start": lambda: peers.quimb_dmrg_untuned(ising, [10, 20, 40], 1e-6),
        "TeNPy": peers.tenpy_dmrg("ising", n, 20, 1e-5, 1e-6),
    }
    compare("Norm of critical Ising, 100 sites", calls, 1 / np.sin(np.pi / (4 * n + 2)) - 1, args)

    heisenberg, neel = qtn.MPO_ham_heis(n), "01" * (n // 2)
    calls = {
        "quimb_svd": lambda: qs.norm(heisenberg, tol=1e-5),
        "quimb DMRG2": lambda: peers.quimb_dmrg(heisenberg, neel, [16, 32, 64, 128], 1e-10, 1e-6),
        "TeNPy": peers.tenpy_dmrg("heisenberg", n, 128, 3e-6, 1e-7),
    }
    reference = peers.tenpy_dmrg("heisenberg", n, 300, 1e-8, 1e-11)()
    compare("Norm of Heisenberg, 100 sites", calls, -reference, args)

    for title, A, known in [
        ("Norm of Hilbert, 2^50", qs.operators.hilbert(50), 3.054508449214),
        ("Norm of summation, 2^50", matrices.summation(50), matrices.summation_values(50, 1)),
    ]:
        calls = {
            "quimb_svd": functools.partial(qs.norm, A, tol=1e-5),
            "quimb DMRG2 on AᴴA": functools.partial(peers.quimb_dmrg_on_gram, A, 1e-5),
        }
        compare(title, calls, known, args)


def steady_states(args):
    square = np.random.default_rng(0).standard_normal((1024, 1024))
    unit = timed(lambda: np.linalg.svd(square))[1]
    print(f"\nA dense SVD of size 1024 takes {unit:.2f} s. The peer's DMRG is stopped after 20 s.")
    for title, L, k, tol in [
        ("exclusion process, 14 sites", matrices.tasep(14), 1, 1e-8),
        ("exclusion process, 50 sites", matrices.tasep(50), 1, 1e-8),
        ("the same, a product state", matrices.tasep(50, 0.3, 0.7), 1, 1e-8),
        ("voter model, 24 sites, k = 2", hard.voters(0).A, 2, 1e-8),
        ("voter model, 40 sites, k = 2", hard.voters(0, 40).A, 2, 1e-8),
        ("driven chain, 6 sites", models.driven_chain(6)[0], 1, 1e-8),
        ("driven chain, 10 sites", models.driven_chain(10)[0], 1, 1e-8),
        ("the same at rates of 0.01", models.driven_chain(10, 0.01, 0.01)[0], 1, 1e-8),
        ("the same at rates of 100", models.driven_chain(10, 100, 100)[0], 1, 1e-8),
        ("driven chain, 20 sites", models.driven_chain(20)[0], 1, 1e-8),
        ("damped Ising chain, 20 sites", models.damped_ising(20), 1, 1e-4),
        ("damped Ising chain, 30 sites", models.damped_ising(30), 1, 1e-4),
    ]:
        result, seconds = timed(functools.partial(qs.svds, L, k, which="SM", tol=tol))
        norm = np.linalg.norm(result.residuals) / result.residual
        calls = {
            "quimb DMRG2 on LᴴL": functools.partial(
                peers.quimb_dmrg_for_null_vector, L, tol * norm, 20
            )
        }
        if L.phys_dim() ** L.L <= 2**14:
            calls["scipy shift-invert"] = peers.scipy_null_vector(L)
        runs = {"quimb_svd": (result.residual * norm, seconds)} | {
            n: timed(x) for n, x in calls.items()
        }
        print(f"\n{f'{title}, tol = {tol:g}':<44}{'seconds':>9}{'dense SVDs':>12}{'residual':>10}")
        for name, (residual, seconds) in runs.items():
            print(
                f"  {name:<42}{seconds:9.2f}{seconds / unit:12.1f}{residual / norm:10.0e}",
                flush=True,
            )


def driven_chains(args, draws=40, limit=60):
    """At random lengths and rates. A run is stopped after `limit` seconds."""
    times, errors = [], []
    for rng in map(np.random.default_rng, range(5000, 5000 + draws)):
        n, rates = int(rng.integers(7, 15)), np.exp(rng.uniform(*np.log([0.004, 500]), 2))
        (L, known), began = models.driven_chain(n, *rates), time.perf_counter()
        result = qs.svds(
            L, 1, which="SM", tol=1e-8, callback=lambda _, t=began: time.perf_counter() > t + limit
        )
        if result.evidence == "proven":
            times.append(time.perf_counter() - began)
            rho = qs.operators.density_matrix(result.V.vector(0))
            found = [rho.gate_upper(models.NUMBER, site).trace() for site in range(n)]
            errors.append(abs(found - known).max())
    print(
        f"\nOf {draws} driven chains {len(times)} are solved, in a median of "
        f"{np.median(times):.1f} s and at most {max(times):.0f} s. The occupations err by at "
        f"most {max(errors):.0e}."
    )


def sums(args):
    rng = np.random.default_rng(0)

    def term(n, factors):
        return qtn.MPO_product_operator([factors.get(site, models.ONE) for site in range(n)])

    pairs = [*itertools.combinations(range(46), 2)]
    couplings = {pair: rng.normal() for pair in pairs}
    print(f"\n{'Adding up':<44}{'seconds':>9}{'bond':>8}{'MiB':>8}")
    for name, terms in {
        "1035 ZZ terms on 46 sites, as MPOs": [
            term(46, {i: J * models.Z, j: models.Z}) for (i, j), J in couplings.items()
        ],
        "the same, in a builder": qop.SparseOperatorBuilder(
            [(J, ("z", i), ("z", j)) for (i, j), J in couplings.items()]
        ),
        "1000 neighbour terms on 100 sites": [
            term(100, dict(enumerate(rng.normal(size=(2, 2, 2)), n % 99))) for n in range(1000)
        ],
    }.items():
        call = functools.partial(submatrix, terms)  # with no sizes, it only adds them up
        total, seconds = timed(call)
        print(f"  {name:<42}{seconds:9.1f}{total.max_bond():8}{peak_memory(call):8.0f}", flush=True)


def scipy_svds(args):
    def reference(M):
        return np.sort(scipy.sparse.linalg.svds(M, 10, tol=1e-8)[1])[::-1]

    families = {
        "dense Hilbert": (
            qs.operators.hilbert,
            lambda n: scipy.linalg.hilbert(2**n),
            (9, 10, 11, 12),
        ),
        "sparse tridiagonal": (matrices.tridiagonal, matrices.sparse_tridiagonal, (12, 14, 16, 18)),
    }
    for name, (mpo, matrix, sizes) in families.items():
        for n in sizes:
            calls = {
                "quimb_svd": functools.partial(qs.svds, mpo(n), 10, tol=1e-8),
                "scipy svds": functools.partial(reference, matrix(n)),
            }
            compare(f"{name}, 2^{n}, k = 10", calls, calls["scipy svds"](), args)


def small(args):
    """Matrices that fit in memory, with large sites or with no structure."""

    def lower(levels):
        return np.diag(np.sqrt(np.arange(1, levels)), 1)

    def on_sites(*factors):
        return qs.operators.from_cores([x[None, :, :, None] for x in factors])

    def cavity(levels):
        a = lower(levels)
        H = on_sites(0.3 * a.T @ a + 0.1 * a.T @ a.T @ a @ a + a + a.T)
        return qs.operators.lindbladian(H, [(0, 0.7 * a)])

    def with_mirror(levels):
        a, unit = lower(levels), np.eye(levels)
        terms = (0.3 * a.T @ a + (a + a.T) / 2, unit), (unit, a.T @ a), (0.2 * a.T @ a, a + a.T)
        jumps = [(0, 0.7 * a), (1, 0.2 * a)]
        return qs.operators.lindbladian([on_sites(*x) for x in terms], jumps)

    def graph(size):
        links = np.triu(np.random.default_rng(0).random((size, size)) < 12 / size, 1)
        laplacian = scipy.sparse.csgraph.laplacian(1.0 * (links + links.T))
        return qs.operators.from_sparse(scipy.sparse.csr_array(laplacian))

    heads = "size", "dense SVD", "SM, k = 1", "SM, k = 3", "LM, k = 3"
    print(f"\n{'Our time over that of a dense SVD':<36}" + "".join(f"{x:>11}" for x in heads))
    for name, A in {
        "a cavity of 30 levels": cavity(30),
        "a cavity of 50 levels": cavity(50),
        "a cavity and a mirror, 6 levels each": with_mirror(6),
        "a random graph's Laplacian": graph(600),
        "a larger one": graph(2048),
        "a random MPO of bond 6": qtn.MPO_rand(12, 6, seed=0),
    }.items():
        matrix = np.asarray(A.to_dense())
        _, dense = timed(functools.partial(scipy.linalg.svd, matrix))
        questions = (1, "SM"), (3, "SM"), (3, "LM")
        times = [timed(functools.partial(qs.svds, A, k, which=x))[1] for k, x in questions]
        ratios = "".join(f"{x / dense:11.2f}" for x in times)
        print(f"{name:<36}{len(matrix):11}{dense:11.2f}{ratios}", flush=True)


def length(args):
    print(f"\n{'From 50 to 500 sites':<44}{'seconds':>9}{'× time':>9}{'× memory':>10}")
    for name, build, k in [
        ("prescribed, k = 10", matrices.prescribed, 10),
        ("summation, k = 10", matrices.summation, 10),
        ("tridiagonal, k = 10", matrices.tridiagonal, 10),
        ("Ising at field 1.5, k = 1", functools.partial(matrices.ising, field=1.5), 1),
    ]:
        calls = [functools.partial(qs.svds, build(n), k, tol=1e-8) for n in (50, 500)]
        times, peaks = [timed(call)[1] for call in calls], [peak_memory(call) for call in calls]
        ratios = f"{times[1] / times[0]:9.1f}{peaks[1] / peaks[0]:10.1f}"
        print(f"  {name:<42}{times[0]:9.2f}{ratios}", flush=True)


def growth(args):
    """Each maker returns the call that is timed."""

    def read_builder(n):
        builder = qop.heisenberg_from_edges([*itertools.pairwise(range(n))])
        return functools.partial(submatrix, builder)

    def form_lindbladian(n):
        jumps = [(site, models.CREATE) for site in range(n)]
        return functools.partial(qs.operators.lindbladian, qtn.MPO_ham_heis(n), jumps)

    def solve_hilbert(n):
        return functools.partial(qs.svds, qs.operators.hilbert(n), 10)

    def solve_tridiagonal(n):
        return functools.partial(qs.svds, matrices.tridiagonal(n), 10)

    sizes = 31, 125, 500
    print(f"\n{'Seconds, by the number of sites':<44}" + "".join(f"{n:9}" for n in sizes))
    for make in read_builder, form_lindbladian, solve_hilbert, solve_tridiagonal:
        row = "".join(f"{timed(make(n))[1]:9.3f}" for n in sizes)
        print(f"  {make.__name__:<42}{row}", flush=True)


def threads(args):
    calls = {
        name: functools.partial(qs.svds, A, 10, **options)
        for name, (A, _, options) in five_problems().items()
    }
    calls["Ising"] = functools.partial(qs.norm, matrices.ising(100), tol=1e-5)
    fields = [0.2 * models.X + 0.1 * n % 0.3 * models.Z for n in range(24)]
    H = models.pairwise_sum(fields, models.EXCHANGE, (1, 0.6))
    calls["no symmetry, at bond 256"] = lambda: qs.eigsh(H, 1, tol=1e-10, max_sweeps=4)
    print(f"\n{'Default threads over one thread':<44}{'seconds':>9}{'× time':>9}")
    for name, call in calls.items():
        times = {1: math.inf, None: math.inf}
        for limit in [1, None] * 2:
            with threadpool_limits(limit):
                times[limit] = min(times[limit], timed(call, 1.5)[1])
        print(f"  {name:<42}{times[1]:9.2f}{times[None] / times[1]:9.2f}", flush=True)


def product(args):
    rng, bond, a, d = np.random.default_rng(0), 128, 5, 2
    chain, square = read_operator(qtn.MPO_ham_heis(8)).mpo, rng.standard_normal((1024, 1024))
    envs = [Env(rng.standard_normal((bond, a, bond)), 0) for _ in range(2)]
    print(f"\n{'Dense product at bond 128':<44}{'GFlop/s':>9}{'of matmul':>11}")
    for sites, k in (1, 1), (1, 10), (2, 1), (2, 10):
        op = EffectiveOperator(chain, slice(3, 3 + sites), *envs)
        x = rng.standard_normal((k, op.shape[1]))
        flops = 2 * x.size * a * (2 * bond + sites * a * d)
        pairs = [
            [
                timeit.timeit(call, number=1)
                for call in (functools.partial(op, x), lambda: square @ square)
            ]
            for _ in range(30)
        ]
        ours, plain = np.array([flops, 2 * 1024**3]) / np.min(pairs, 0) / 1e9
        print(f"  {f'{sites} site(s), k = {k}':<42}{ours:9.1f}{ours / plain:11.0%}")


def startup(args):
    steps = (
        "import quimb.tensor as qtn",
        "import quimb_svd as qs",
        *["qs.svds(qs.operators.hilbert(30))"] * 2,
        *["qs.eigsh(qtn.MPO_ham_heis(14), 1, sector=qs.Charge([0, 1], 7))"] * 2,
    )
    lines = [f"t = time.time(); {x}; print(f'  {x:<64}{{time.time() - t:7.2f}}')" for x in steps]
    command = [sys.executable, "-c", "\n".join(["import time", *lines])]
    with tempfile.TemporaryDirectory() as cache:
        for state in "an empty", "a full":
            print(f"\nSeconds in a new process, with {state} numba cache", flush=True)
            subprocess.run(command, check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})


SECTIONS = {
    f.__name__: f
    for f in (
        paper,
        dmrg,
        steady_states,
        driven_chains,
        sums,
        scipy_svds,
        small,
        length,
        growth,
        threads,
        product,
        startup,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--no-memory", action="store_true", help="skip the slow traced calls")
    args = parser.parse_args()
    warnings.simplefilter("ignore", qs.ConvergenceWarning)
    warm_up()
    for name in args.only:
        with threadpool_limits(None if name == "threads" else 1):
            SECTIONS[name](args)
