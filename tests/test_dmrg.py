import pickle

import pytest
import quimb.tensor as qtn
from helpers import check, check_honest, dense, quietly, random_mpo
from matrices import ising, ising_energies

import quimb_svd as qs


@pytest.mark.parametrize("cls", [qs.DMRGSVD, qs.DMRGSVD1, qs.DMRGSVD2])
@pytest.mark.parametrize("which", ["LM", "SM"])
def test_solve(cls, which):
    A = random_mpo([2] * 7, dtype=complex)
    solver = cls(A, k=3, which=which, bond_dims=[4, 8, 32], cutoffs=1e-24)
    assert solver.solve(tol=1e-9, max_sweeps=20) is True
    check(solver.result, dense(A))
    assert (solver.U, solver.V) == (solver.result.U, solver.result.V)


def test_one_word_changes_the_solver():
    H, solvers = qtn.MPO_ham_heis(12), []
    for cls in qtn.DMRG2, qs.DMRGSVD2:
        solvers.append(cls(H, bond_dims=[16, 32, 64], cutoffs=1e-12))
        assert solvers[-1].solve(tol=1e-6, max_sweeps=10, sweep_sequence="RL")
    assert solvers[1].s[0] == pytest.approx(-solvers[0].energy, rel=1e-8)


def test_the_call_in_quimbs_tutorial_converges():
    H = qtn.MPO_ham_heis(20)
    solver = qs.DMRGSVD2(H, bond_dims=[10, 20, 100, 100, 200], cutoffs=1e-10)
    assert solver.solve(tol=1e-6) is True
    assert solver.s[0] == pytest.approx(8.682473334399, rel=1e-11)
    assert solver.result.residual <= 1e-6


def test_a_schedule_runs_on_across_calls_and_can_be_replaced():
    solver = qs.DMRGSVD2(ising(30), bond_dims=[2, 3, 5])
    for _ in range(2):
        with pytest.warns(qs.ConvergenceWarning, match="bond_dims"):
            assert solver.solve(tol=1e-9, max_sweeps=2) is False
    assert [max(record.bonds) for record in solver.result.history] == [2, 3, 5, 5]
    assert solver.solve(tol=1e-7, bond_dims=64)
    assert solver.s[0] == pytest.approx(-ising_energies(30, 1)[0], rel=1e-11)


def test_cutoffs_are_discarded_weights():
    solver = qs.DMRGSVD2(ising(30), cutoffs=1e-6)
    with pytest.warns(qs.ConvergenceWarning, match="cutoffs"):
        solver.solve(tol=1e-9)
    assert 1e-7 < solver.result.history[-1].discarded < 29e-6
    assert solver.solve(tol=1e-7, cutoffs=1e-16)


@pytest.mark.parametrize(("sequence", "site"), [("R", 19), ("L", 0), ("RRL", 0)])
def test_sweep_sequence(sequence, site):
    solver = qs.DMRGSVD1(ising(20))
    quietly(solver.solve, tol=1e-14, sweep_sequence=sequence, max_sweeps=3)
    assert solver.V.block_site == site


def test_a_result_before_any_sweep_is_honest():
    A = random_mpo([2] * 6)
    result = qs.DMRGSVD1(A, k=2).result
    assert not result.converged
    check_honest(result, dense(A))


def test_a_converged_solver_does_no_more_until_asked_for_more(capsys):
    solver = qs.DMRGSVD2(ising(16), k=2)
    assert solver.solve(tol=1e-3, verbosity=1)
    count = len(solver.result.history)
    assert capsys.readouterr().out.count("Sweep") == count
    assert solver.solve(tol=1e-3)
    assert len(solver.result.history) == count
    assert solver.solve(tol=1e-9)
    assert solver.result.residual <= 1e-9


def test_a_pickled_solver_goes_on_as_the_original_does():
    solver = qs.DMRGSVD1(ising(20), k=2)
    quietly(solver.solve, tol=1e-8, max_sweeps=2)
    twin = pickle.loads(pickle.dumps(solver))
    assert twin.solve(tol=1e-8) and solver.solve(tol=1e-8)
    assert twin.s == pytest.approx(solver.s, rel=1e-13)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda H: qs.DMRGSVD(H, bsz=3), "bsz must be 1 or 2"),
        (lambda H: qs.DMRGSVD2(H, 4), "Write k=4"),
        (lambda H: qs.DMRGSVD2(H, which="SA"), "eigsh"),
        (lambda H: qs.DMRGSVD2(H, max_bond=4), "Use bond_dims"),
        (lambda H: qs.DMRGSVD2(H, bond_dims=[]), "empty"),
        (lambda H: qs.DMRGSVD2(H, bond_dims=[1, 8], k=4), "bond_dims to at least 2"),
        (lambda H: qs.DMRGSVD2(H, cutoffs=-1), "cutoffs"),
        (lambda H: qs.DMRGSVD2(H).solve(sweep_sequence="RX"), "L and R"),
    ],
)
def test_bad_arguments(call, text):
    with pytest.raises((TypeError, ValueError), match=text):
        call(ising(6))
