import functools

import matrices
import models
import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
from helpers import check_honest, dense, quietly, regauged, wanted
from numpy.testing import assert_allclose

import quimb_svd as qs

SPIN, COUNT = qu.spin_operator("Z"), [0, 1]
UP, DOWN = [0, 0, 1, 1], [0, 1, 0, 1]


def members(sector, n, shift=0):
    """Which basis states have the charges."""
    inside = True
    for charge in sector if isinstance(sector, list) else [sector]:
        onsite = [charge.onsite(m) if callable(charge.onsite) else charge.onsite for m in range(n)]
        diagonals = [np.diag(x).real if np.ndim(x) == 2 else x for x in onsite]
        excess = functools.reduce(np.add.outer, diagonals).ravel() - charge.total - shift
        inside = inside & ((excess % charge.modulo if charge.modulo else excess) == 0)
    return inside


def check_in_sector(result, A, sector, shift=0):
    M, rows, cols = dense(A), members(sector, A.L, shift), members(sector, A.L)
    check_honest(result, M)
    *lefts, values, V = result
    assert_allclose(values, wanted(M[rows][:, cols], len(values), result.which), atol=1e-8)
    assert abs(dense(V)[~cols]).max() < 1e-14
    assert all(abs(dense(U)[~rows]).max() < 1e-14 for U in lefts)


def compressed(A):
    A.compress(cutoff=1e-20, cutoff_mode="rsum2")
    return A


def clock(n):
    step, phase = np.roll(np.eye(3), 1, 0), np.diag(np.exp(2j * np.pi * np.arange(3) / 3))
    return models.pairwise_sum([0.7 * (phase + phase.conj())] * n, [(step, step.T), (step.T, step)])


def mixed_spins():
    dims = [2, 3] * 3
    return qtn.MatrixProductOperator.from_dense(
        sum(
            qu.ikron([qu.spin_operator(x, (dims[m] - 1) / 2) for m in (n, n + 1)], dims, [n, n + 1])
            for n in range(5)
            for x in "xyz"
        ),
        dims,
    )


CASES = {
    "XX + YY": lambda: (qtn.MPO_ham_XY(8), qs.Charge(SPIN, 1)),
    "half-integer": lambda: (qtn.MPO_ham_heis(9), qs.Charge(SPIN, -1.5)),
    "compressed": lambda: (compressed(qtn.MPO_ham_heis(8)), qs.Charge(SPIN, 0)),
    "summed": lambda: (qtn.MPO_ham_XY(8) + models.heisenberg(8, 0.4), qs.Charge(COUNT, 3)),
    "cyclic": lambda: (qtn.MPO_ham_heis(8, cyclic=True), qs.Charge(SPIN, 2)),
    "two charges": lambda: (regauged(models.hubbard(5)), [qs.Charge(UP, 2), qs.Charge(DOWN, 3)]),
    "parity": lambda: (
        models.pairwise_sum([models.Z] * 8, [(models.X,) * 2]),
        qs.Charge(COUNT, 1, 2),
    ),
    "modulo 3": lambda: (clock(5), qs.Charge([0, 1, 2], 2, modulo=3)),
    "a number and a parity": lambda: (models.hubbard(4), [qs.Charge(UP, 1, 2), qs.Charge(DOWN, 2)]),
    "mixed spins": lambda: (
        mixed_spins(),
        qs.Charge(lambda n: qu.spin_operator("Z", (1 + n % 2) / 2), 1.5),
    ),
}


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("which", ["SA", "LM", "SM"])
@pytest.mark.parametrize("case", CASES)
def test_a_sector_agrees_with_dense_diagonalization(case, which):
    A, sector = CASES[case]()
    solve = qs.eigsh if which == "SA" else qs.svds
    check_in_sector(solve(A, 3, which=which, sector=sector, tol=1e-10), A, sector)


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("method", ["auto", "mals", "als-eig"])
@pytest.mark.parametrize("total", [2, 5])
def test_a_lowering_operator_shifts_the_charge_of_u(which, method, total):
    weights = np.exp(1j * np.arange(8)) * np.linspace(1, 2, 8)
    A = regauged(models.pairwise_sum([x * models.CREATE.T for x in weights], []))
    sector = qs.Charge(COUNT, total)
    check_in_sector(
        qs.svds(A, 2, which=which, method=method, sector=sector, tol=1e-10), A, sector, -1
    )


def test_seven_fermions_on_sixty_sites():
    result = qs.eigsh(models.fermions(np.zeros(60)), 2, sector=qs.Charge(COUNT, 7), value_tol=1e-7)
    modes = models.fermion_modes(np.zeros(60))
    assert_allclose(result.w, modes[:6].sum() + modes[6:8], rtol=0, atol=3e-7)
    number, v = models.pairwise_sum([models.NUMBER] * 60, []), result.V.vector(1)
    assert number.apply(v).norm() == pytest.approx(7, abs=1e-12)
    assert result.evidence == "confirmed"


@pytest.mark.usefixtures("sweeps_only")
def test_every_vector_of_a_small_sector():
    A, sector = qtn.MPO_ham_heis(8), qs.Charge(SPIN, 3)
    check_in_sector(qs.eigsh(A, 8, sector=sector, tol=1e-10), A, sector)
    assert qs.eigsh(qtn.MPO_ham_heis(40), 1, sector=qs.Charge(SPIN, 20)).w == pytest.approx(39 / 4)


def test_a_cap_leaves_the_vectors_in_their_sector():
    sector = qs.Charge(SPIN, 1)
    result = quietly(qs.eigsh, qtn.MPO_ham_heis(12), 2, sector=sector, max_bond=9)
    assert result.V.max_bond() <= 9
    assert abs(dense(result.V)[~members(sector, 12)]).max() < 1e-14


def test_charges_are_read_off_any_gauge_and_the_vectors_may_differ_in_them():
    potential = np.random.default_rng(0).uniform(-0.5, 0.5, 30)
    result = qs.eigsh(regauged(models.fermions(potential)), 3)
    assert_allclose(result.w, models.fermion_levels(potential, 3), rtol=0, atol=1e-8)
    modes = models.fermion_modes(potential)
    filled, flips = (modes < 0).sum(), np.sign(modes[abs(modes).argsort()[:2]])
    assert result.charges == [[qs.Charge(COUNT, filled + x)] for x in (0, *flips)]
    assert result.sector is None
    assert "conserves 1 charge" in repr(result)


def test_classes_scans_files_and_guesses(tmp_path):
    H, sector, path = qtn.MPO_ham_heis(10), qs.Charge(SPIN, 1), tmp_path / "x.npz"
    dmrg = qs.DMRG2(H, cutoffs=1e-20, k=2, sector=sector, checkpoint=path)
    assert dmrg.solve(tol=1e-12, sweep_sequence="R")
    check_in_sector(dmrg.result, H, sector)
    assert qs.load(path).sector == [sector]
    check_in_sector(qs.eigsh(H, 2, sector=sector, checkpoint=path), H, sector)
    with pytest.raises(ValueError, match="another sector"):
        qs.eigsh(H, 2, sector=qs.Charge(SPIN, 0), checkpoint=path)
    check_in_sector(qs.eigsh(H, 1, sector=sector, p0=qs.eigsh(H, 1), search=0), H, sector)
    scan = qs.scan(lambda j: qtn.MPO_ham_heis(10, j=j), [1, 2], k=2, which="SA", sector=sector)
    assert_allclose(scan.w, np.outer([1, 2], dmrg.result.w))
    next_one = qs.eigsh(H, 1, sector=sector, orthogonal_to=[dmrg.state, qs.eigsh(H, 1).V])
    assert next_one.w == pytest.approx(dmrg.result.w[1])


@pytest.mark.parametrize(
    ("sector", "k", "text"),
    [
        (lambda: qs.Charge(SPIN, 0.5), 1, "sector is empty"),
        (lambda: qs.Charge(SPIN, 400), 1, "sector is empty"),
        (lambda: qs.Charge(SPIN, 3), 9, "too many for this sector, whose size is 8"),
        (lambda: [qs.Charge(SPIN, 0), qs.Charge(lambda n: [0, n], 14)], 1, "conserve charge 1"),
        (lambda: qs.Charge([0, 1, 2], 1), 1, "3 entries on site 0"),
        (lambda: qs.Charge(models.X, 1), 1, "must be diagonal"),
        (lambda: qs.Charge([0, 2**0.5], 0), 1, "simple fractions"),
        (lambda: qs.Charge(COUNT, 1, modulo=1), 1, "modulo must"),
        (lambda: 0, 1, "must be a quimb_svd.Charge"),
    ],
)
def test_a_bad_sector_is_named(sector, k, text):
    with pytest.raises((TypeError, ValueError), match=text):
        qs.eigsh(qtn.MPO_ham_heis(8), k, sector=sector())


def test_an_operator_that_mixes_changes_is_refused():
    with pytest.raises(ValueError, match="nor change it by a fixed amount"):
        qs.svds(matrices.tasep(8), 1, sector=qs.Charge(COUNT, 4))


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"search": 0},
        {"method": "als", "init": "random", "local_solver": "arpack"},
        {"method": "mals", "init": "random", "local_solver": "arpack"},
    ],
)
def test_a_sector_without_the_search(k, options):
    H, sector = qtn.MPO_ham_heis(10), qs.Charge(COUNT, 4)
    inside = members(sector, 10)
    known = np.linalg.eigvalsh(dense(H)[inside][:, inside])[:k]
    assert_allclose(qs.eigsh(H, k, sector=sector, **options).w, known)
    assert_allclose(qs.svds(H, k, sector=sector, **options).s, -known)


def test_a_null_vector_of_a_lowering_operator():
    lowering = models.pairwise_sum([models.CREATE.T] * 8, [])
    sector = qs.Charge(COUNT, 2, modulo=3)
    assert qs.svds(lowering, 1, which="SM", sector=sector, init="random").s[0] < 1e-5


def test_a_species_with_no_particles():
    H, sector = models.hubbard(6, u=0, mu=0), [qs.Charge(UP, 0), qs.Charge(DOWN, 2)]
    known = models.fermion_modes(np.zeros(6))[:2].sum()
    assert qs.eigsh(H, 1, sector=sector).w[0] == pytest.approx(known)


def test_a_charge_that_differs_between_sites_shows_its_entries():
    sector = qs.Charge(lambda n: [0, 1 + n % 2], 3)
    result = qs.eigsh(qtn.MPO_ham_ising(4), 1, sector=sector)
    assert "{0: [0.0, 1.0], 1: [0.0, 2.0]" in repr(result.charges)
    assert qs.eigsh(qtn.MPO_ham_ising(4), 1, sector=result.sector).w == pytest.approx(result.w)
