""" "proven" is a proof, and no shortcut passes over a value that `tol` resolves."""

from dataclasses import replace

import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
import rugged
from helpers import product
from matrices import cores_of, direct_sum
from models import NUMBER, ONE, X, Z
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.search import verification
from quimb_svd._core.search.starts import by_entries
from quimb_svd._core.subspaces import projection

mpo = qs.operators.from_cores
FIRST_EIGHT = mpo(product([NUMBER] * 8 + [ONE] * 16))
HALF_FILLED = qs.Charge([0, 1], 12)


@pytest.mark.parametrize("options", [{}, {"k": 3}, {"method": "mals"}, {"method": "als-eig"}])
def test_the_norm_of_a_projector_in_a_sector(options):
    assert_allclose(qs.svds(FIRST_EIGHT, **{"k": 1} | options, sector=HALF_FILLED).s, 1)


def test_the_lowest_level_of_minus_that_projector():
    assert qs.eigsh(-1 * FIRST_EIGHT, 1, sector=HALF_FILLED).w[0] == pytest.approx(-1)


def test_a_sector_in_which_it_vanishes():
    assert qs.norm(FIRST_EIGHT, sector=qs.Charge([0, 1], 7)) == 0


def test_the_start_by_weight_alone_finds_a_projector_in_a_sector(monkeypatch):
    """Its isometries have many charges without weight, which compression must not keep."""
    monkeypatch.setattr(by_entries, "_find_largest_entries", lambda *_: None)
    A = mpo(product([NUMBER] * 20 + [ONE] * 20))
    assert qs.norm(A, sector=qs.Charge([0, 1], 20)) == pytest.approx(1)


def test_a_zero_beside_unfound_weight_is_doubtful(monkeypatch):
    def keep_the_wrong_states(operator, *arguments, **options):
        return heaviest(
            replace(operator, cores=[x[:, ::-1, ::-1] for x in operator.cores]),
            *arguments,
            **options,
        )

    heaviest = projection.keep_heaviest
    monkeypatch.setattr(projection, "keep_heaviest", keep_the_wrong_states)
    monkeypatch.setattr(by_entries, "_find_largest_entries", lambda *_: None)
    monkeypatch.setattr(verification, "POPULATIONS", ())
    A = mpo(product([NUMBER] * 20 + [ONE] * 20))
    with pytest.warns(qs.ConvergenceWarning, match="weight that no search has found"):
        assert qs.svds(A, 1, sector=qs.Charge([0, 1], 20)).s[0] == 0


def test_a_guess_in_the_null_space_proves_nothing():
    A, guess = mpo(product([NUMBER] * 24)), qtn.MPS_computational_state("0" * 24)
    result = qs.svds(A, 1, p0=guess, search=0)
    assert result.evidence == "unchecked" or result.s[0] == pytest.approx(1)
    assert qs.norm(A, p0=guess) == pytest.approx(1)


def graded(seed):
    """Half of its entries are tiny, and the least of them lies far below the default `tol`."""
    A, _, least = rugged.least_entries(18, 1, seed)
    return mpo([*product([np.diag([1, 1e-4])]), *cores_of(A)]), 1e-4 * least[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_resolved_smallest_value_is_checked(seed):
    A, least = graded(seed)
    result = qs.svds(A, 1, which="SM")
    assert result.evidence == "confirmed"
    assert result.s[0] == pytest.approx(least, rel=1e-4)
    assert qs.cond(A) == pytest.approx(qs.norm(A) / least, rel=1e-4)


def test_a_leak_from_a_steady_state_is_no_zero():
    A = matrices.tasep(14) - 1e-11 * qtn.MPO_identity(14)
    result = qs.svds(A, 1, which="SM", tol=1e-7)
    assert result.evidence != "proven" or result.s[0] <= result.value_errors[0]


def two_terms(sites, small):
    return direct_sum(
        product([ONE - NUMBER] * sites), product([small * NUMBER] + [NUMBER] * (sites - 1))
    )


@pytest.mark.parametrize("sites", [12, 40])
@pytest.mark.parametrize(
    ("dtype", "small", "tol"),
    [("float64", 1e-7, 1e-12), ("float64", 1e-10, 1e-12), ("float32", 1e-3, 2e-5)],
)
@pytest.mark.parametrize("rotated", [False, True])
def test_a_value_that_no_guided_start_resolves(sites, dtype, small, tol, rotated):
    A = two_terms(sites, small)
    A = (matrices.rotated(A) if rotated else A).astype(dtype)
    assert_allclose(qs.svds(A, 2, tol=tol).s, [1, small], rtol=0, atol=2 * tol)


def test_values_beyond_the_rank_need_no_further_search():
    result = qs.svds(qs.operators.prescribed(40, [3, 2, 1]), 6, tol=1e-11)
    assert_allclose(result.s, [3, 2, 1, 0, 0, 0], atol=1e-10)
    assert (result.evidence, len(result.history)) == ("confirmed", 1)


@pytest.mark.parametrize("tighter", [{"tol": 1e-12}, {"value_tol": 1e-12}])
def test_a_tighter_solve_checks_again(tighter):
    solver = qs.DMRGSVD1(two_terms(14, 1e-7), k=2)
    assert solver.solve(tol=1e-4)
    assert solver.solve(**tighter)
    assert_allclose(solver.s, [1, 1e-7], rtol=0, atol=1e-11)


@pytest.mark.parametrize("factors", [[X] * 9, [X, Z] * 6, [X] * 40])
def test_the_norm_of_a_pauli_string(factors):
    assert qs.norm(mpo(product(factors))) == pytest.approx(1)


def test_nothing_is_certified_short_of_value_tol():
    """There is no `tol` then, and a rough residual would do for the certificate."""
    A = qs.operators.hilbert(12)
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.svds(A, 2, value_tol=1e-12, max_bond=3)
    assert result.certified == 0
