"""The solvers that the benchmarks compare with, each set up as well as we could."""

import importlib.util

import numpy as np
import quimb.tensor as qtn
from matrices import cores_of

import quimb_svd as qs


def paper(A, k, method, **options):
    """ALS-SVD, MALS-SVD, ALS-EIG or MALS-EIG as Lee and Cichocki publish them."""
    return qs.svds(A, k, method=method, init="random", local_solver="arpack", **options)


def external(path):
    """The function solve(cores, k, eps, bsz, max_bond, max_sweeps, seed) of another module.

    It takes cores (left, row, column, right), and returns the values first.
    """
    spec = importlib.util.spec_from_file_location("external", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

    def solve(A, k, method, tol, **options):
        return module.solve(cores_of(A), k, tol, 1 + (method == "mals"), **options)[0]

    return solve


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
