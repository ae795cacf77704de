"""The values are right, or the result says that it doubts them."""

import matrices
import models
import numpy as np
import pytest
import quimb.tensor as qtn
import rugged
import scipy.linalg
import scipy.sparse
from helpers import dense, quietly, random_cores, regauged
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.run import verifying
from quimb_svd._core.search.starts import by_ranking


def solved(A, which, known, **options):
    solve = qs.eigsh if which == "SA" else qs.svds
    result = solve(A, len(known), which=which, **{"tol": 1e-9} | options)
    return result, list(result)[-2]


@pytest.mark.parametrize(
    ("family", "size", "k"),
    [
        (rugged.white_disorder, 10, 1),
        (rugged.white_disorder, 12, 3),
        (rugged.correlated_disorder, 15, 4),
        (rugged.correlated_disorder, 20, 1),
        (rugged.quasiperiodic, 12, 2),
        (rugged.least_entries, 14, 2),
        (rugged.least_entries, 20, 1),
        (rugged.spin_glass, 70, 3),
        (rugged.band_centre, 11, 2),
        (rugged.disordered_fermions, 24, 3),
        (rugged.trap, 50, 1),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_rugged_operators(family, size, k, seed):
    A, which, known = family(size, k, seed)
    result, values = solved(A, which, known)
    assert_allclose(values, known, rtol=1e-8, atol=1e-10)
    assert result.evidence == "confirmed"


def test_sweeps_whose_truncation_takes_back_their_gains():
    A, which, known = rugged.quasiperiodic(12, 1, 8004)
    assert_allclose(solved(A, which, known)[1], known, rtol=1e-9)


def test_a_run_that_goes_on_creeping_is_searched_again(monkeypatch):
    """The first search is made to find nothing, since by itself it does so only by chance."""
    searches, verify = [], verifying.verify_run

    def miss_at_first(request, now):
        searches.append(now)
        return verify(request, now) if searches[1:] else now._replace(evidence=True)

    monkeypatch.setattr(verifying, "PATIENCE", 2)
    monkeypatch.setattr(verifying, "verify_run", miss_at_first)
    A, which, known = rugged.quasiperiodic(21, 2, 3)
    _, values = solved(A, which, known)
    assert len(searches) > 1
    assert_allclose(values, known, rtol=1e-8)


def test_a_second_population_has_larger_windows():
    """The ground state lies near an edge of each small window, so those rank it too low."""
    A, which, known = rugged.quasiperiodic(16, 2, 11033)
    assert_allclose(solved(A, which, known)[1], known, rtol=1e-9)


def test_a_second_population_is_wider():
    """Two of one width miss the same windows of this quasiperiodic bidiagonal matrix."""
    rng, x = np.random.default_rng(1), np.arange(2**19)
    waves = rng.uniform([0.2, 0.01, 0], [1, 3, 6], (2, 2, 3))
    a, b = (sum(size * np.cos(q * x + phase) for size, q, phase in two) for two in waves)
    b = 1 + 0.5 * b[:-1]
    A = qs.operators.from_sparse(scipy.sparse.diags([a, b], [0, 1]), tol=1e-9)
    gram = -(a**2) - np.append(0, b**2), a[:-1] * b
    known = (-scipy.linalg.eigvalsh_tridiagonal(*gram, select="i", select_range=(0, 2))) ** 0.5
    assert_allclose(qs.svds(A, 3).s, known, rtol=1e-8)


def test_a_well_that_lies_across_a_long_carry():
    """Its two halves differ in many digits, and very many other wells are nearly as deep."""
    A, which, known = rugged.correlated_disorder(21, 4, 5014)
    assert_allclose(solved(A, which, known)[1], known, rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_multiplets_come_whole_in_any_dimension(seed):
    A, which, known = rugged.multiplets(18, 3, seed)
    assert_allclose(solved(A, which, known, tol=1e-6)[1], known, rtol=1e-6)


def test_the_norm_of_a_spin_glass_may_lie_at_either_end():
    H, _, (lowest,) = rugged.spin_glass(60, 1, 3)
    highest = qs.eigsh(H, 1, "LA").w[0]
    assert qs.norm(H) == qs.norm(-1 * H) == pytest.approx(max(-lowest, highest), rel=1e-12)


def test_remaining_doubt_warns_shows_and_is_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(by_ranking, "POPULATIONS", (2,))
    monkeypatch.setattr(by_ranking, "PAIRINGS", 0)
    H = rugged.spin_glass(100, 1, 0)[0]
    with pytest.warns(qs.ConvergenceWarning, match="Independent searches.*search=2"):
        result = qs.eigsh(H, 2)
    result.save(tmp_path / "x.npz")
    assert result.converged
    assert qs.load(tmp_path / "x.npz").evidence == "doubtful"
    assert "doubtful" in repr(result) and "doubtful" in result._repr_html_()


def test_each_kind_of_evidence():
    H = matrices.ising(20)
    assert qs.svds(qs.operators.hilbert(30), 4).evidence == "proven"
    assert qs.eigsh(H, 2).evidence == "confirmed"
    assert qs.eigsh(H, 1, search=0).evidence == "unchecked"
    assert qs.eigsh(H, 1, init="random").evidence == "unchecked"
    assert quietly(qs.eigsh, H, 1, max_bond=2).evidence == "doubtful"


@pytest.mark.parametrize("solve", [qs.eigsh, qs.svds])
def test_a_constant_costs_no_digits(solve):
    H = models.pairwise_sum([1e6 / 20 * models.ONE] * 20, models.HOP)
    (energy,) = models.fermion_levels(np.zeros(20), 1)
    assert abs(list(solve(H, 1))[-2][0] - 1e6) == pytest.approx(-energy, rel=2e-6)


@pytest.mark.parametrize(("sites", "particles", "weight"), [(20, 6, 1e4), (24, 9, 5)])
def test_a_penalty_costs_no_digits(sites, particles, weight):
    H, energy = models.penalized_fermions(sites, particles, weight)
    assert qs.eigsh(H, 1).w[0] == pytest.approx(energy, rel=2e-6)


def test_values_that_rounding_hides_say_so():
    H = matrices.laplacian(30) * 2.0**52 + qtn.MPO_identity(30)
    with pytest.warns(qs.ConvergenceWarning, match="Rounding hides them"):
        result = qs.eigsh(H, 1)
    assert not result.resolved[0]
    assert abs(result.w[0] - 1) <= result.value_errors[0]


def test_values_made_of_cancellation_are_not_resolved():
    cores = random_cores([2] * 6)
    small = matrices.cores_of(qs.operators.prescribed(6, [1e-8, 1e-17]))
    minus = matrices.cores_of(regauged(qs.operators.from_cores([-cores[0], *cores[1:]])))
    result = quietly(qs.svds, matrices.direct_sum(cores, minus, small), 2)
    assert result.resolved.tolist() == [True, False]
    assert (abs(result.s - [1e-8, 1e-17]) <= 3 * result.value_errors).all()


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 1e-5])
def test_value_errors_follow_the_true_ones(tol):
    result = qs.eigsh(matrices.ising(40), 2, tol=tol)
    ratios = result.value_errors / abs(result.w - matrices.ising_energies(40, 2))
    assert (ratios > 1 / 3).all() and (ratios < 1000).all()


@pytest.mark.parametrize("value_tol", [1e-4, 1e-8])
def test_value_tol_replaces_the_test_on_the_residual(value_tol):
    H, known = models.fermions(np.zeros(30)), models.fermion_levels(np.zeros(30), 2)
    result = qs.eigsh(H, 2, value_tol=value_tol)
    assert (result.value_errors <= value_tol).all() and result.residual > 1e-4 * value_tol**0.5
    assert_allclose(result.w, known, rtol=0, atol=2 * value_tol)
    assert qs.eigsh(H, 1, value_tol=value_tol, tol=1e-7).residual <= 1e-7
    with pytest.warns(qs.ConvergenceWarning, match="exceeds value_tol.*max_bond"):
        assert not qs.eigsh(H, 1, value_tol=value_tol, max_bond=4).converged


def test_value_tol_in_the_other_entry_points(tmp_path):
    A = matrices.tridiagonal(10)
    known = np.linalg.svd(dense(A), compute_uv=False)
    assert qs.norm(A, value_tol=1e-9, checkpoint=tmp_path / "x") == pytest.approx(
        known[0], abs=2e-9
    )
    assert qs.load(tmp_path / "x").tol == np.inf
    solver = qs.DMRGSVD1(A, k=2)
    assert solver.solve(value_tol=1e-9)
    assert_allclose(solver.s, known[:2], rtol=0, atol=2e-9)
    assert qs.cond(A, value_tol=1e-9) == pytest.approx(known[0] / known[-1], rel=1e-4)


def test_a_close_level_in_another_sector_is_not_passed_over():
    A, which, known = rugged.trap(100, 3, 3002)  # a fourth particle wins by 2.6e-4, and slowly
    assert np.allclose(qs.eigsh(A, 3, which=which, tol=1e-7).w, known, rtol=1e-5, atol=0)
