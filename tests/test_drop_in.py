"""The same scripts, through quimb's DMRG classes and through ours."""

import inspect
import re

import matrices
import models
import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
from helpers import dense
from numpy.testing import assert_allclose

import quimb_svd as qs


def tutorial(package):
    H = qtn.MPO_ham_heis(16)
    dmrg = package.DMRG2(H, bond_dims=[10, 20, 100, 100, 200], cutoffs=1e-10)
    assert dmrg.solve(tol=1e-6, verbosity=1)
    gs = dmrg.state
    assert type(gs) is qtn.MatrixProductState
    assert dmrg.energies[-1] == dmrg.energy
    assert len(dmrg.local_energies) == len(dmrg.total_energies) == len(dmrg.energies)
    assert {"_KET", "_HAM", "_BRA"} < set(dmrg.TN_energy.tags)
    return (
        dmrg.energy,
        dmrg.TN_energy ^ ...,
        gs.H @ H.apply(gs),
        gs.entropy(8),
        dmrg.L,
        dmrg.phys_dim,
    )


def one_site_by_position(package):
    dmrg = package.DMRG1(qtn.MPO_ham_ising(12, bx=0.8), "LA", [8, 16], 1e-12)
    return dmrg.solve(1e-9, None, None, "RRL", 20, 0, True), dmrg.energy, dmrg.bsz


def by_name_in_two_stages(package):
    H = qtn.MPO_ham_heis(8, S=1)
    dmrg = package.DMRG(ham=H, bond_dims=12, cutoffs=1e-8, bsz=2, which="SA", p0=H.rand_state(4))
    dmrg.solve(tol=1e-3)
    dmrg.opts["default_sweep_sequence"] = "LR"
    dmrg.opts["local_eig_tol"] = 1e-4
    dmrg.solve(tol=1e-8, bond_dims=[40, 81], cutoffs=[1e-12])
    return dmrg.energy, dmrg.state.correlation(qu.spin_operator("Z", 1), 2, 3)


def single_sweeps(package):
    dmrg = package.DMRG2(qtn.MPO_ham_heis(10), p0=qtn.MPS_neel_state(10))
    dmrg.sweep_right(max_bond=4)
    assert dmrg.state.max_bond() <= 4
    dmrg.sweep_left(canonize=False, max_bond=32, cutoff=1e-12)
    dmrg.sweep("R", max_bond=32)
    return dmrg.sweep_left(max_bond=32), len(dmrg.energies)


@pytest.mark.parametrize(
    "script", [tutorial, one_site_by_position, by_name_in_two_stages, single_sweeps]
)
def test_a_script_gives_the_same_numbers(script):
    assert_allclose(script(qs), script(qtn), rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", ["DMRG", "DMRG1", "DMRG2"])
@pytest.mark.parametrize("method", ["__init__", "solve", "sweep", "sweep_right", "sweep_left"])
def test_the_arguments_are_quimbs(name, method):
    theirs, ours = (
        [
            (p.name, p.default)
            for p in inspect.signature(getattr(getattr(x, name), method)).parameters.values()
        ]
        for x in (qtn, qs)
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize("cls", [qs.DMRG1, qs.DMRG2])
def test_a_cyclic_hamiltonian(cls):
    H = qtn.MPO_ham_heis(10, cyclic=True)
    dmrg = cls(H, p0=qtn.MPS_rand_state(10, 3, cyclic=True, seed=0))
    assert dmrg.solve(tol=1e-7, max_sweeps=20) and dmrg.cyclic
    exact, state = np.linalg.eigvalsh(dense(H))[0], dmrg.state
    assert_allclose([dmrg.energy, dmrg.TN_energy ^ all, state.H @ H.apply(state)], exact, atol=1e-6)


def test_the_networks_of_a_ring():
    dmrg = qs.DMRG2(qtn.MPO_ham_heis(6, cyclic=True))
    assert dmrg._k[0].dtype == float and "_HAM" in dmrg.ham.tags
    assert dmrg.solve()
    assert dmrg.TN_norm ^ all == pytest.approx(1)
    assert dmrg.bond_sizes_ham == dmrg.bond_sizes_norm == []


@pytest.mark.parametrize("cls", [qs.DMRG1, qs.DMRG2])
def test_a_capped_ring_warns_and_names_a_bond_that_does(cls):
    H = qtn.MPO_ham_heis(12, cyclic=True)
    with pytest.warns(qs.ConvergenceWarning, match="ring.*cap of 8") as caught:
        assert cls(H, bond_dims=8).solve(tol=1e-2)
    dmrg = cls(H, bond_dims=int(re.search(r"bond_dims=(\d+)", str(caught[0].message))[1]))
    assert dmrg.solve(tol=1e-6, max_sweeps=20)
    assert dmrg.energy == pytest.approx(-5.387390917445, abs=1e-5)
    with pytest.warns(qs.ConvergenceWarning, match="max_bond=64"):
        qs.eigsh(H, 1, max_bond=8)


@pytest.mark.parametrize("sector", [None, qs.Charge([0, 1], 10)])
def test_a_compressed_hamiltonian_runs_and_warns_if_its_asymmetry_matters(sector):
    H = models.coupled(models.couplings("haldane", 20))
    H.compress()
    dmrg = qs.DMRG2(H, sector=sector)
    assert dmrg.solve(tol=1e-3)
    with pytest.warns(qs.ConvergenceWarning, match="asymmetry may move.*lower cutoff"):
        assert dmrg.solve(tol=1e-6)
    assert dmrg.energy == pytest.approx(-(np.pi**2) * 20.25 / 24, abs=1e-4)


def test_several_states_and_the_result():
    dmrg = qs.DMRG2(matrices.ising(24, 1.2), cutoffs=1e-12, k=3)
    assert dmrg.solve(tol=1e-7)
    assert_allclose(dmrg.result.w, matrices.ising_energies(24, 3, 1.2), rtol=0, atol=1e-7)
    assert dmrg.result.evidence == "confirmed"


def test_tol_bounds_the_change_even_under_a_cap():
    dmrg = qs.DMRG2(qtn.MPO_ham_heis(20), bond_dims=6)
    assert dmrg.solve(tol=1e-3, max_sweeps=20)
    assert abs(dmrg.energies[-1] - dmrg.energies[-2]) < 1e-3
    assert dmrg.result.residual > 1e-3
    with pytest.warns(qs.ConvergenceWarning, match="change in energy.*max_sweeps"):
        assert qs.DMRG2(qtn.MPO_ham_heis(20)).solve(tol=1e-12, max_sweeps=2) is False


def test_options_with_no_meaning_here_say_so():
    dmrg = qs.DMRG2(qtn.MPO_ham_heis(6))
    dmrg.opts["local_eig_ncv"] += 4
    with pytest.warns(UserWarning, match="Ignored.*local_eig_ncv") as caught:
        dmrg.solve()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda H: qs.DMRG2(H, 4), "Write k=4"),
        (lambda H: qs.DMRG2(H, "LM"), "use svds"),
        (lambda H: qs.DMRG2(matrices.tasep(6)), "not Hermitian"),
        (lambda H: qs.DMRG2(H).sweep("X"), "'R', 'L'"),
        (lambda H: qs.DMRG2(H).solve(tol=-1), "tol must"),
    ],
)
def test_bad_arguments(call, text):
    with pytest.raises((TypeError, ValueError), match=text):
        call(qtn.MPO_ham_heis(6))


def test_sweeps_are_numbered_from_one(capsys):
    dmrg = qs.DMRG2(qtn.MPO_ham_heis(20))
    dmrg.solve(verbosity=1)
    lines = capsys.readouterr().out.splitlines()[:-1]
    assert [line.split(":")[0] for line in lines] == [
        f"Sweep {n + 1}" for n in range(len(dmrg.energies))
    ]


def test_a_start_that_is_exact_already():
    dmrg = qs.DMRG2(qtn.MPO_ham_ising(6, bx=0), bond_dims=8)
    assert dmrg.solve()
    assert dmrg.energy == pytest.approx(-5 / 4)
