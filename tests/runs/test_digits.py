"""With no option set, each value has its own digits, or the result says why not."""

import functools

import matrices
import models
import numpy as np
import pytest
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd import operators as ops


def difference_values(n, k):
    return 1 / matrices.summation_values(n, k)


@pytest.mark.parametrize("method", ["auto", "mals", "als-eig"])
@pytest.mark.parametrize("ratio", [0.1, 0.01])
def test_graded_values(ratio, method):
    known = ratio ** np.arange(6)
    result = qs.svds(ops.prescribed(30, known, bond=3), 6, method=method)
    assert_allclose(result.s, known, rtol=1e-6, atol=3e-15)
    assert (abs(result.s - known) <= result.value_errors).all()


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_the_smallest_values_of_a_fine_grid(tol):
    result = qs.svds(matrices.difference(28), 3, which="SM", tol=tol)
    assert_allclose(result.s, difference_values(28, 3), rtol=tol or 1e-6)
    assert result.evidence == "confirmed"


def test_smallest_values_whose_squares_are_lost_in_rounding():
    result = qs.svds(matrices.difference(36), 2, which="SM")
    assert_allclose(result.s, difference_values(36, 2), rtol=0, atol=1e-14)
    assert result.evidence == "confirmed"


@pytest.mark.parametrize("n", [45, 55])
def test_smallest_values_at_the_level_of_rounding(n):
    result = qs.svds(matrices.difference(n), 2, which="SM")
    assert_allclose(result.s, difference_values(n, 2), rtol=0, atol=3e-14)
    assert result.converged and not result.resolved.any()


def test_smallest_values_of_a_second_derivative_that_is_not_hermitian():
    result = qs.svds(1j * matrices.laplacian(19), 1, which="SM")
    assert_allclose(result.s, matrices.laplacian_values(19, 1), rtol=0, atol=3e-14)
    assert result.evidence == "confirmed"


def test_a_guess_in_the_null_space_of_a_huge_operator():
    A = ops.from_cores([np.array([[1e4, 0], [1e4, 0]])[None, :, :, None]] * 4)
    result = qs.svds(A, 1, p0=qtn.MPS_computational_state("1111"), search=0, max_sweeps=1)
    assert result.converged and result.s[0] == pytest.approx(4e16)


def test_graded_eigenvalues():
    known = 0.03 ** np.arange(4)
    A = ops.prescribed(24, known, bond=3)
    assert_allclose(qs.eigsh(ops.adjoint(A).apply(A), 4, "LA").w, known**2, rtol=1e-6, atol=3e-15)


def test_a_value_that_rounding_stops_is_marked_and_does_not_warn():
    result = qs.svds(ops.prescribed(30, [1, 1e-6, 1e-12], bond=3), 4)
    assert_allclose(result.s, [1, 1e-6, 1e-12, 0], rtol=0, atol=1e-14)
    assert result.converged and result.resolved.tolist() == [True, True, False, False]
    assert "unresolved" in repr(result) and "right only to rounding" in result.message


def test_a_value_with_a_few_digits_can_be_inverted():
    result = qs.svds(ops.prescribed(6, [1, 1e-11], bond=2), 2)
    assert not result.resolved[1]
    assert np.linalg.norm(result.to_mpo(inverse=True).to_dense(), 2) == pytest.approx(1e11, 1e-3)


def test_a_dense_cluster_of_zeros_needs_no_fit_of_u():
    result = qs.svds(ops.hilbert(20), 2, which="SM")
    assert result.s.max() < 1e-13 and not result.resolved.any()


@pytest.mark.parametrize("limit", [{"max_bond": 1}, {"max_sweeps": 1}])
def test_a_limit_that_stops_the_digits_warns(limit):
    with pytest.warns(qs.ConvergenceWarning, match="relative error of a value.*max_"):
        result = qs.svds(matrices.difference(28), 1, which="SM", tol=1e-2, **limit)
    assert result.residual < 1e-2 and not result.converged and result.evidence != "proven"


def test_a_loose_value_tol_proves_no_zero():
    result = qs.svds(matrices.difference(30), 1, which="SM", value_tol=1e-4)
    assert result.converged and result.evidence != "proven"
    assert abs(result.s - difference_values(30, 1)) <= 3 * result.value_errors


def test_the_errors_cover_values_that_are_not_yet_found():
    known = np.array([1, 1e-3, 1e-8, 1e-10])
    A = matrices.direct_sum(
        *(matrices.cores_of(ops.prescribed(30, [s], bond=2, seed=n)) for n, s in enumerate(known))
    )
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.svds(A, 4, callback=lambda _: True)
    assert (abs(result.s - known) <= 3 * result.value_errors + 1e-6 * known).all()


@pytest.mark.parametrize("options", [{}, {"tol": 1e-3}, {"value_tol": 1e-6}, {"value_tol": 1e-9}])
@pytest.mark.parametrize("weight", [1e-3, 1e-5])
def test_the_errors_cover_a_nearly_unitary_operator(weight, options):
    result = qs.svds([qtn.MPO_identity(24), weight * ops.shift(24)], 1, **options)
    assert abs(result.s[0] - 1 - weight) <= min(result.value_errors[0], options.get("value_tol", 1))


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_the_errors_cover_the_edge_of_a_continuum(tol):
    result = qs.svds(matrices.laplacian(30), 1, tol=tol)
    assert 4 - result.s[0] <= result.value_errors[0]


def test_calls_that_return_no_vectors_stop_at_six_digits():
    H, known, records = qtn.MPO_ham_heis(20), 8.682473334399, {None: [], 1e-6: []}
    assert qs.norm(H, callback=records[None].append) == pytest.approx(known, rel=1e-6)
    assert qs.norm(H, tol=1e-6, callback=records[1e-6].append) == pytest.approx(known, rel=1e-10)
    assert records[None][-1].residual > 10 * records[1e-6][-1].residual


def brickwork(n, seed):
    """Two layers of random gates."""
    circuit = qtn.Circuit(n)
    for first in *range(0, n - 1, 2), *range(1, n - 1, 2):
        gate = scipy.stats.unitary_group.rvs(4, random_state=100 * seed + first)
        circuit.apply_gate_raw(gate, (first, first + 1))
    return circuit


@pytest.mark.parametrize("k", [1, 4])
def test_values_that_are_all_equal_need_no_sweep(k):
    result = qs.svds(brickwork(24, k), k)
    assert_allclose(result.s, 1, rtol=1e-12)
    assert len(result.history) == 1 and result.evidence == "confirmed"


@pytest.mark.parametrize("weight", [1, 1e-4])
def test_a_term_of_rank_one_beside_equal_values(weight):
    U = ops.adjoint(brickwork(24, 0))
    projector = qtn.MPO_product_operator([np.full((2, 2), 0.5)] * 24)
    assert qs.norm([U, weight * U.apply(projector)]) == pytest.approx(1 + weight, rel=1e-6)


def test_the_pseudospectrum_near_the_edge_of_a_spectrum():
    spectrum = qs.pseudospectrum(ops.shift(26, -1), [1, 1j])
    assert_allclose(spectrum.s, difference_values(26, 1)[0], rtol=1e-6)


def test_the_pseudospectrum_of_convection_and_diffusion():
    n, z, h = 11, 3 + 2j, 1 / (2**11 + 1)
    entries = np.array([-0.05 / h**2 - 0.5 / h, 0.1 / h**2, -0.05 / h**2 + 0.5 / h])
    terms = [x * ops.shift(n, offset) for x, offset in zip(entries, (-1, 0, 1))]
    M = sum(x * np.eye(2**n, k=offset) for x, offset in zip(entries, (-1, 0, 1)))
    known = scipy.linalg.svdvals(z * np.eye(2**n) - M)[-1]
    assert qs.pseudospectrum(terms, [z], init="random").s[0] == pytest.approx(known, rel=1e-6)


@pytest.mark.parametrize("value_tol", [None, 1e-3, 1e-13])
def test_cond_has_six_digits_with_any_value_tol(value_tol):
    known = 2 * np.cos(np.pi / (2**21 + 1)) / difference_values(20, 1)[0]
    allowed = max(1e-6, value_tol or 0)
    assert qs.cond(matrices.difference(20), value_tol=value_tol) == pytest.approx(known, allowed)


def slow_exchange(n, rate, density):
    """Fast hops mix the particles, and slow gains and losses set their density."""
    term = functools.partial(qtn.MatrixProductOperator.from_dense, dims=2, L=n)
    hop = np.pad([[-1.0, 1], [1, -1]], 1)
    bath = rate * np.array([[-density, 1 - density], [density, density - 1]])
    hops = [term(hop, sites=(i, i + 1)) for i in range(n - 1)]
    return hops + [term(bath, sites=(i,)) for i in range(n)]


@pytest.mark.parametrize(("n", "rate", "density"), [(15, 1e-7, 0.7), (24, 1e-4, 0.2)])
def test_a_steady_state_whose_relaxation_is_slow(n, rate, density):
    result = qs.svds(slow_exchange(n, rate, density), 1, which="SM")
    found = models.profile(result.V.vector(0), np.ones(2), np.array([0.0, 1]))
    assert_allclose(found, density, rtol=1e-6)
    assert (result.s[0], result.evidence) == (0, "proven")


def test_a_rough_steady_state_is_not_converged():
    with pytest.warns(qs.ConvergenceWarning, match="error of a null vector"):
        result = qs.svds(slow_exchange(15, 1e-7, 0.7), 1, which="SM", max_sweeps=1)
    assert result.evidence == "doubtful"


@pytest.mark.parametrize("sector", [None, qs.Charge([0, -1, 1, 0], 0)])
def test_qubits_whose_frequencies_dwarf_their_rates(sector):
    H = qop.SparseOperatorBuilder([(1e10 * (1 + 0.02 * n), ("n", n)) for n in range(7)])
    for n in range(6):
        H += 1e7, ("+", n), ("-", n + 1)
        H += 1e7, ("-", n), ("+", n + 1)
    jumps = [(n, J) for n in range(7) for J in (3 * models.CREATE, 9 * models.CREATE.T)]
    result = qs.svds(ops.lindbladian(H, jumps), 1, which="SM", sector=sector)
    rho = ops.density_matrix(result.V.vector(0))
    assert rho.gate_upper(models.NUMBER, 0).trace().real == pytest.approx(0.1, rel=1e-5)


def test_a_leak_is_a_value_and_no_zero():
    """A symmetric generator's least value is then the leak itself."""
    result = qs.svds([*slow_exchange(14, 1, 0.5), -1e-9 * qtn.MPO_identity(14)], 1, which="SM")
    assert result.s[0] == pytest.approx(1e-9, rel=1e-3) and result.evidence == "confirmed"


@pytest.mark.parametrize("cls", [qs.DMRG1, qs.DMRG2])
@pytest.mark.parametrize(
    "schedule", [{"bond_dims": [4] * 6 + [64]}, {"bond_dims": 64, "cutoffs": [1e-3] * 5 + [1e-10]}]
)
def test_a_class_runs_its_schedule_to_the_end(cls, schedule):
    dmrg = cls(qtn.MPO_ham_heis(20), **schedule)
    assert dmrg.solve(max_sweeps=14)
    assert dmrg.energy == pytest.approx(-8.682473334399, abs=1e-4)


def test_a_class_that_runs_out_of_sweeps_before_its_schedule_warns():
    dmrg = qs.DMRG2(qtn.MPO_ham_heis(20), bond_dims=[4] * 12 + [64])
    with pytest.warns(qs.ConvergenceWarning, match="schedule.*max_sweeps"):
        assert not dmrg.solve()


@pytest.mark.parametrize(("cap", "held"), [(3, True), (200, False)])
def test_a_class_says_when_its_bonds_hold_it_back(cap, held):
    dmrg = qs.DMRG2(qtn.MPO_ham_heis(20), bond_dims=cap)
    assert dmrg.solve(max_sweeps=20)
    assert ("hold the energy back" in dmrg.result.message) == held


def test_a_run_for_a_steady_state_and_the_next_value_ends_within_a_few_sweeps():
    """The local residuals of a zero stay high, and must not keep the run from ending."""
    result = qs.svds(matrices.tasep(20), 2, which="SM", tol=1e-3, max_sweeps=8)
    assert result.converged and result.evidence == "confirmed"
    assert result.s[0] == 0 < result.s[1]
