"""The solvers that the benchmarks compare with, each set up as well as we could."""

import itertools
import multiprocessing
import os
import tempfile
import time

import numpy as np
import paper_baseline
import quimb.tensor as qtn
import scipy.sparse.linalg
from matrices import cores_of
from models import couplings

import quimb_svd as qs


def paper(A, k, method, **options):
    """ALS-SVD, MALS-SVD, ALS-EIG or MALS-EIG as Lee and Cichocki publish them.

    They stop on the residual alone, so no value is asked for any digits.
    """
    options = {"tol": 1e-6, "value_tol": 1e100} | options
    return qs.svds(A, k, method=method, init="random", local_solver="arpack", **options)


def plain(A, k, method, tol, **options):
    """The values from a direct NumPy and ARPACK implementation of the paper."""
    return paper_baseline.solve(cores_of(A), k, tol, 1 + (method == "mals"), **options)[0]


def quimb_dmrg(H, product_state, bond_dims, cutoffs, tol):
    """The lowest energy, from a product state, sweeping both ways to save canonicalizing."""
    start = qtn.MPS_computational_state(product_state)
    dmrg = qtn.DMRG2(H, bond_dims=bond_dims, cutoffs=cutoffs, p0=start)
    dmrg.solve(tol=tol, sweep_sequence="RL", max_sweeps=30)
    return dmrg.energy


def quimb_dmrg_untuned(H, bond_dims, tol):
    """The lowest energy as it is usually asked for: a random start and the default sweeps."""
    dmrg = qtn.DMRG2(H, bond_dims=bond_dims, cutoffs=1e-10)
    dmrg.solve(tol=tol, max_sweeps=30)
    return dmrg.energy


def quimb_dmrg_on_gram(A, tol):
    """The largest singular value, from the highest eigenvalue of AᴴA."""
    gram = qs.operators.adjoint(A).apply(A)
    gram.compress(cutoff=1e-24, cutoff_mode="rsum2")
    scale = gram.norm()  # its tolerance is absolute, and its local solver expects order one
    gram = gram.multiply(1 / scale, spread_over="all")
    gram.permute_arrays("lrud")
    dmrg = qtn.DMRG2(gram, which="LA", bond_dims=[8, 16], cutoffs=tol**2 / 100)
    dmrg.solve(tol=tol**2, sweep_sequence="RL", max_sweeps=20)
    return (scale * dmrg.energy) ** 0.5


def tenpy_dmrg(name, n, chi, svd_min, tol):
    """A function that gives the lowest energy. It uses the model's symmetry where that pays."""
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models.spins import SpinChain
    from tenpy.models.tf_ising import TFIChain
    from tenpy.networks.mps import MPS

    if name == "ising":
        model, pattern = TFIChain({"L": n, "bc_MPS": "finite", "conserve": "parity"}), ["up"]
    else:
        model, pattern = SpinChain({"L": n, "bc_MPS": "finite", "conserve": "Sz"}), ["up", "down"]

    def run():
        sites = model.lat.mps_sites()
        psi = MPS.from_product_state(sites, np.resize(pattern, n).tolist(), unit_cell_width=n)
        options = {"mixer": None, "max_E_err": tol, "max_S_err": 1, "combine": True}
        options["trunc_params"] = {"chi_max": chi, "svd_min": svd_min}
        return TwoSiteDMRGEngine(psi, model, options).run()[0]

    return run


def quimb_dmrg_for_null_vector(L, tol, seconds):
    """‖L v‖ for the lowest state of LᴴL, by sweeps until that is within `tol` or time is up."""
    deadline, gram = time.perf_counter() + seconds, qs.operators.adjoint(L).apply(L)
    gram = gram + gram.identity()  # ARPACK's tolerance is relative, and never met at zero
    gram.compress(cutoff=1e-24, cutoff_mode="rsum2")
    gram.permute_arrays("lrud")
    dmrg, residual = qtn.DMRG2(gram, bond_dims=[4] * 4 + [8] * 8 + [16], cutoffs=tol**2), np.inf
    dmrg.opts |= {"local_eig_tol": 1e-4, "local_eig_ncv": 16}
    while residual > tol and time.perf_counter() < deadline:
        dmrg.solve(tol=0, max_sweeps=1)
        residual = min(residual, abs(dmrg.energy - 1) ** 0.5)
        dmrg.opts["local_eig_tol"] = min(1e-4, max(1e-14, residual**2 / 10))
    return residual


def scipy_null_vector(L):
    """A function that gives ‖L v‖ for the vector of shift-invert. Making L sparse is not timed."""
    parts = [scipy.sparse.csr_array([[1.0]])]
    for core in cores_of(L):
        parts = [
            sum(
                scipy.sparse.kron(x, scipy.sparse.csr_array(core[a, :, :, b]), "csr")
                for a, x in enumerate(parts)
            )
            for b in range(core.shape[3])
        ]
    matrix = parts[0].tocsc()
    return lambda: np.linalg.norm(matrix @ scipy.sparse.linalg.eigs(matrix, 1, sigma=1e-9)[1])


BLOCK2_TERMS = {
    "spins": [("PM", 0.5), ("MP", 0.5), ("ZZ", 1.0)],
    "hubbard": [("cd", -1.0), ("dc", 1.0), ("CD", -1.0), ("DC", 1.0)],  # the operators anticommute
}


def block2_dmrg(lattice, n, k, bonds):
    """The lowest energies, with the symmetries declared, and the seconds of the solve alone.

    block2 brings its own BLAS and allocator, so it gets a process to itself.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(_block2_dmrg, (lattice, n, k, bonds)).get(300)


def _block2_dmrg(lattice, n, k, bonds):
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    from pyblock2.driver import core

    spins = lattice != "hubbard"
    J, terms = couplings(lattice, n), BLOCK2_TERMS["spins" if spins else "hubbard"]
    with tempfile.TemporaryDirectory() as scratch:
        symmetry = getattr(core.SymmetryTypes, "SGB" if spins else "SZ")
        driver = core.DMRGDriver(2**32, scratch, symm_type=symmetry, n_threads=1)
        driver.initialize_system(
            n, **({"heis_twos": 1, "heis_twosz": 0} if spins else {"n_elec": n})
        )
        builder = driver.expr_builder()
        for (name, weight), (i, j) in itertools.product(terms, np.argwhere(J).tolist()):
            builder.add_term(name, [i, j], weight * J[i, j])
        for site in range(0 if spins else n):
            builder.add_term("cdCD", [site] * 4, 4.0)
        shorter = {"algo_type": core.MPOAlgorithmTypes.FastBlockedSVD, "cutoff": 1e-12}
        options = shorter if np.count_nonzero(J) > 4 * n else {}
        H = driver.get_mpo(builder.finalize(adjust_order=False), iprint=0, **options)
        schedule = {"noises": [1e-5, 1e-6, 0], "thrds": [1e-6, 1e-7, 1e-9, 1e-10], "cutoff": 1e-14}
        began = time.perf_counter()
        start = driver.get_random_mps(
            "start", bonds[0], nroots=k, occs=None if spins else [1.0] * n
        )
        energies = driver.dmrg(
            H, start, len(bonds), tol=1e-12, bond_dims=bonds, iprint=0, **schedule
        )
        return np.atleast_1d(energies), time.perf_counter() - began


def quimb_dmrg_for_singular_value(A, smallest, is_right, seconds):
    """The first value from DMRG2 on AᴴA, as soon as it `is_right`, or once the time is up.

    That stop needs the answer, so no user could do as well. It cannot keep to a sector.
    """
    began, terms = time.perf_counter(), A if isinstance(A, list) else [A]
    total = sum(terms[1:], terms[0])
    gram = qs.operators.adjoint(total).apply(total)
    gram.compress(cutoff=1e-24, cutoff_mode="rsum2")
    scale = gram.norm() / 2 ** (np.log2([gram.phys_dim(n) for n in gram.sites]).sum() / 2)
    gram = gram.multiply(1 / scale, spread_over="all")
    gram.permute_arrays("lrud")
    which, value = "SA" if smallest else "LA", np.nan
    dmrg = qtn.DMRG2(gram, which=which, bond_dims=[8, 16, 32, 64, 128], cutoffs=1e-10)
    for direction in itertools.cycle("RL"):
        if is_right(value) or time.perf_counter() - began > seconds:
            return value
        dmrg.solve(tol=0, sweep_sequence=direction, max_sweeps=1, suppress_warnings=True)
        value = abs(scale * dmrg.energy) ** 0.5
