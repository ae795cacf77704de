"""Each start finds what misleads the others, and the one rule says when they agree."""

import itertools

import matrices
import models
import numpy as np
import pytest
import quimb.tensor as qtn
from families import hard, parts
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.krylov.objective import LARGEST
from quimb_svd._core.networks.sectors import Sector
from quimb_svd._core.search import initialization, verification
from quimb_svd._core.search.evidence import Finding, describe, is_confirmed
from quimb_svd._core.search.interface import Attempt, Start
from quimb_svd._core.search.starts.by_terms import BY_TERMS
from quimb_svd._core.subspaces.evolution import Evolution
from quimb_svd._input.operator import read_operator


@pytest.mark.parametrize(
    ("family", "seed", "sites"),
    [
        (hard.localized_fermions, 3, 40),
        (hard.separate_traps, 2, 36),
        (hard.lattice_gas, 2, 40),
        (hard.lattice_gas, 3, 40),
        (hard.toric_code, 2, 24),
        (hard.valence_bonds, 0, 20),
        (hard.valence_bonds, 1, 20),
        (hard.first_order, 0, 24),
        (hard.first_order, 3, 24),
        (hard.rotated_glass, 0, 48),
        (hard.rotated_glass, 3, 48),
        (hard.dressed_glass, 5, 32),
        (hard.scar, 1, 24),
        (hard.wells, 2, 24),
        (hard.wells, 20003, 24),
        (hard.boltzmann_weight, 3, 20),
        (hard.kronecker_product, 5, 20),
        (hard.rival_blocks, 2, 30),
        (hard.rival_blocks, 5000, 30),
        (hard.weighted_shift, 2, 22),
        (hard.interior_pairs, 0, 16),
    ],
)
def test_physics_that_misleads_sweeps(family, seed, sites):
    draw = family(seed, sites)
    result, warned = draw.solved()
    assert draw.is_right(result) and not warned


@pytest.mark.parametrize("seed", [1, 2, 7, 200])
def test_errors_hold_beside_a_close_level(seed):
    draw = hard.edge_modes(seed)
    result, warned = draw.solved()
    assert not warned
    assert (abs(result.w - draw.known) <= np.maximum(5 * result.value_errors, 1e-10)).all()


def test_a_particle_is_moved_a_long_way():
    """Beams and random starts all end 0.16 too high here, unless they carry other fillings."""
    potential = np.random.default_rng(11).uniform(-3, 3, 64)
    terms, modes = parts.free_fermions(np.ones(63), potential)
    result = qs.eigsh(parts.summed(64, terms), 1, sector=qs.Charge([0, 1], 42))
    assert result.w[0] == pytest.approx(modes[:42].sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("n", "particles", "dtype"), [(25, 2, float), (20, 3, complex), (70, 1, float)]
)
def test_levels_inside_a_small_sector_of_a_long_chain(n, particles, dtype):
    """Every level is a local optimum here, and a guided and a random start may agree on any."""
    rng = np.random.default_rng(n)
    terms, modes = parts.free_fermions(np.ones(n - 1), rng.uniform(-4, 4, n))
    H, sector = parts.summed(n, terms), qs.Charge([0, 1], particles)
    if dtype is complex:
        H = parts.conjugated(H, parts.kron(np.diag([1, np.exp(1j * i)]) for i in range(n)))
    levels = np.sum([*itertools.combinations(modes, particles)], 1)
    levels = levels[abs(levels + 0.9).argsort()]
    first = qs.eigsh(H, 1, sigma=-0.9, sector=sector)
    others = qs.eigsh(H, 2, sigma=-0.9, sector=sector, orthogonal_to=first.V)
    assert_allclose([*first.w, *sorted(others.w)], [levels[0], *sorted(levels[1:3])], atol=1e-8)
    assert first.message.endswith("whole matrix.")


def test_a_level_just_inside_a_large_sector():
    """A guided start and the first random start agree on a level that is not the nearest."""
    rng = np.random.default_rng(0)
    terms, modes = parts.free_fermions([0.15] * 29, 3 * rng.uniform(-1, 1, 30))
    levels = parts.lowest_fillings(modes, 9, 6)
    sigma = rng.uniform(levels[1], levels[7])
    result = qs.eigsh(parts.summed(30, terms), 1, sigma=sigma, sector=qs.Charge([0, 1], 6))
    assert result.w[0] == pytest.approx(levels[abs(levels - sigma).argmin()], abs=1e-8)


def test_a_term_of_low_rank_counts_in_a_small_sector():
    """Its share of the Frobenius norm is 2^-60."""
    terms, _ = parts.free_fermions(np.ones(119), np.zeros(120))
    terms.append((-3.0, {i: np.diag([i != 77, i == 77]) for i in range(120)}))
    result = qs.eigsh(parts.summed(120, terms), 1, sigma=-3.5, sector=qs.Charge([0, 1], 1))
    assert result.w[0] == pytest.approx(-(13**0.5), abs=1e-9)


def test_a_weak_hop_round_a_ring_is_not_crowded_out():
    """With four new directions for each bond, the residual stays near 2e-6."""
    potential = 2 * np.random.default_rng(5).uniform(-1, 1, 20)
    terms, _ = parts.free_fermions(np.ones(19), potential)
    terms += [(1.0, {0: c, 19: c.T}) for c in (models.CREATE, models.CREATE.T)]
    hops = np.eye(20, k=19) - np.eye(20, k=1)
    modes = np.linalg.eigvalsh(np.diag(potential) + hops + hops.T)
    result = qs.eigsh(parts.summed(20, terms), 1, sector=qs.Charge([0, 1], 7), search=0, tol=1e-7)
    assert result.w[0] == pytest.approx(modes[:7].sum(), abs=1e-10)


def test_a_glass_in_other_bases_beside_its_ground_state():
    H, known, _ = hard.rotated_glass(3)
    result = qs.eigsh(H, 3, orthogonal_to=qs.eigsh(H, 1).V)
    assert_allclose(result.w, known[1:], rtol=1e-9)
    assert "ranking" in result.message


def test_a_population_keeps_a_term_that_is_weak_on_most_states():
    """One term has entries near 1. The other has the largest, 1.01^60, among tiny ones."""
    rng = np.random.default_rng(0)
    digits, cores = rng.integers(2, size=60), np.zeros((60, 2, 2, 2, 2))
    for core, digit in zip(cores, digits):
        core[0, :, :, 0] = np.diag(np.roll([0.99, 1], digit))
        core[1, :, :, 1] = np.diag(np.roll([1.01, 0.3], digit))
    cores = [cores[0].sum(0, keepdims=True), *cores[1:-1], cores[-1].sum(3, keepdims=True)]
    mpo = read_operator(qs.operators.from_cores(cores)).mpo
    _, cols = Evolution(LARGEST, 16, 0).find_best(mpo, Sector(mpo.row_dims), 1, 1, False, 4)
    assert [x.argmax() for x in cols] == [*digits[:-1]]


@pytest.mark.parametrize(("family", "seed"), [(hard.rival_blocks, 1), (hard.scar, 5)])
def test_a_light_term_has_a_second_start(family, seed):
    """No random start on the whole operator feels it, and one guided start has only one vote."""
    draw = family(seed, 30)
    result, warned = draw.solved()
    assert draw.is_right(result) and not warned
    assert "terms of low rank" in result.message and "single terms" in result.message


@pytest.mark.parametrize("option", ["sector", "orthogonal_to", "sigma"])
def test_starts_on_single_terms_find_a_bound_state_alone(option, monkeypatch):
    """One kind of start, however often it finds a vector, leaves it in doubt."""
    for name in "BY_CHANNEL", "BY_ENTRIES":
        monkeypatch.setattr(initialization, name, Start(name, lambda *_: []))
    monkeypatch.setattr(verification, "_schedule", lambda *_: [(BY_TERMS, 1), (BY_TERMS, 2)])
    terms, _ = parts.free_fermions(np.ones(39), np.zeros(40))
    terms.append((-60.0, {i: np.diag([i >= 20, i < 20]) for i in range(40)}))
    options = {
        "sector": {"sector": qs.Charge([0, 1], 20)},
        "orthogonal_to": {"orthogonal_to": qtn.MPS_computational_state("01" * 20)},
        "sigma": {"sigma": -55, "sector": qs.Charge([0, 1], 20)},
    }
    with pytest.warns(qs.ConvergenceWarning, match="only [23] starts on single terms"):
        result = qs.eigsh(parts.summed(40, terms), 1, tol=1e-3, **options[option])
    assert result.w[0] == pytest.approx(-60 - 1 / 60, abs=1e-4)  # one hop leaves the domain wall


def test_a_long_banded_matrix_gets_a_second_population():
    """No other start finds its vectors."""
    result = qs.svds(matrices.tridiagonal(100, 2), 10)
    assert result.message.endswith("these came from 2 rankings of many basis states.")


def test_the_start_by_weight_begins_at_the_better_end():
    cores = matrices.cores_of(matrices.prescribed(50))
    A = qs.operators.from_cores([core.transpose(3, 1, 2, 0) for core in cores[::-1]])
    result = qs.svds(A, 10, tol=1e-8)
    assert (result.certified, len(result.history)) == (10, 1)


def test_the_message_says_what_agreed():
    message = qs.eigsh(qtn.MPO_ham_heis(20), 1).message
    assert message.endswith("a start guided by local energies and a start from a random state.")


def findings(text):
    """Each word is a kind, with a minus if it missed the second of two vectors. A prime marks
    another start of that kind."""
    return [
        Finding(Attempt(x.strip("-"), 0, x.strip("-'"), (), thorough=True), np.r_[1.0, x[0] != "-"])
        for x in text.split()
    ]


@pytest.mark.parametrize(
    ("text", "at_once", "in_the_end"),
    [
        ("guided", False, False),
        ("guided random", True, True),
        ("guided ranking", True, True),
        ("-guided ranking ranking", True, True),
        ("-guided exhaustive", True, True),
        ("guided derived", False, False),
        ("guided guided'", False, True),
        ("guided guided guided", False, False),
        ("guided guided -guided'", False, False),
        ("guided guided random -random", False, False),
        ("guided random -random", False, False),
        ("guided random -random random", False, True),
        ("-guided random random", False, False),
        ("-guided random random random", False, True),
    ],
)
def test_the_rule(text, at_once, in_the_end):
    assert is_confirmed(findings(text), 1, False) == at_once
    assert (at_once or is_confirmed(findings(text), 1, True)) == in_the_end


def test_more_effort_takes_more_random_starts():
    assert not is_confirmed(findings("guided random"), 2, False)
    assert is_confirmed(findings("guided random random random"), 2, False)


def test_doubt_names_the_value_and_its_only_start():
    reason = describe(findings("guided -random -random"), False).reason
    assert reason.endswith("Of 3 searches, only a guided found value 1")
