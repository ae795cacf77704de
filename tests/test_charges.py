"""Charges are found whenever they are there, and a part that breaks one is judged by its size."""

import itertools
import pickle
import re

import models
import numpy as np
import pytest
import quimb.operator as qop
import quimb.tensor as qtn
from helpers import dense, entry, product, random_mpo, regauged
from matrices import cores_of, direct_sum
from models import CREATE, ONE, X
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.prepare.charges import detect_charges, impose_charges
from quimb_svd._core.prepare.sparsity import sparsify
from quimb_svd._core.prepare.symmetry import divide_by_charge, label_channels
from quimb_svd._core.tensors.axes import Axis, reduce_charges
from quimb_svd._input.operator import read_operator

COUNT = [0, 1]


def compressed(H, **options):
    H.compress(**options)
    return H


def strings(sites, terms):
    """The sum of the products {site: matrix}, each with its transpose."""
    products = [[term.get(n, ONE) for n in range(sites)] for term in terms]
    products += [[x.T for x in factors] for factors in products]
    first, *others = (qs.operators.from_cores(product(x)) for x in products)
    return sum(others, first)


GAUGES = {
    "sparse": lambda H: H,
    "mixed": regauged,
    "compressed": lambda H: compressed(H, cutoff=1e-22, cutoff_mode="rsum2"),
}


@pytest.mark.parametrize("gauge", GAUGES)
@pytest.mark.parametrize("sector", [None, qs.Charge(COUNT, 7)])
def test_haldane_shastry(gauge, sector):
    H = GAUGES[gauge](models.coupled(models.couplings("haldane", 14)))
    result = qs.eigsh(H, 1, sector=sector, value_tol=1e-7)
    assert result.w[0] == pytest.approx(-(np.pi**2) * (14 + 5 / 14) / 24, abs=1e-7)
    assert result.charges == [[qs.Charge(COUNT, 7)]]


@pytest.mark.parametrize("gauge", ["sparse", "compressed"])
def test_long_terms_get_identity_channels_and_sparse_cores(gauge):
    H = GAUGES[gauge](models.coupled(models.couplings("power3", 40)))
    mpo = sparsify(read_operator(H).mpo)
    assert mpo.identity_channels
    # Rounding picks the pivots, and so moves the fill of any one core by a fifth.
    assert sum(map(np.count_nonzero, mpo.cores)) < 0.4 * sum(x.size for x in mpo.cores)


@pytest.mark.parametrize("sector", [None, qs.Charge(COUNT, 10)])
def test_a_roughly_compressed_ring_is_solved_to_a_rough_tolerance(sector):
    H = compressed(models.coupled(models.couplings("haldane", 20)))
    result = qs.eigsh(H, 1, tol=1e-3, sector=sector)
    assert result.w[0] == pytest.approx(-(np.pi**2) * 20.25 / 24, abs=1e-3)
    with pytest.raises(ValueError, match=r"not Hermitian.*about \d.\de-0[56].*Raise the tol"):
        qs.eigsh(H, 1, sector=sector)


@pytest.mark.parametrize("field", [1e-8, 1e-5])
def test_a_breaking_part_counts_toward_the_residual_or_is_refused_with_its_size(field):
    H, sector = models.pairwise_sum([field * X] * 10, models.EXCHANGE), qs.Charge(COUNT, 5)
    result = qs.eigsh(H, 1, sector=sector, tol=10 * field)
    v = dense(result.V)
    assert result.residuals[0] >= np.linalg.norm(dense(H) @ v - result.w[0] * v)
    with pytest.raises(ValueError, match="does not conserve charge 0") as error:
        qs.eigsh(H, 1, sector=sector, tol=0.1 * field)
    size = float(re.search(r"by about (\S+) of its norm", str(error.value))[1])
    assert size == pytest.approx(10 * field / 4.258, rel=0.5)
    assert qs.eigsh(H, 1, tol=0.1 * field).charges == [[]]


def test_a_term_of_low_rank_is_not_lost_with_a_breaking_part():
    """Dropping the field in the Frobenius norm would drop the well too."""
    H = models.pairwise_sum([1e-7 * X] * 120, models.EXCHANGE)
    well = product([-200 * np.diag([1.0, 0]), *[np.diag([1.0, 0])] * 119])
    result = qs.eigsh(direct_sum(cores_of(H), well), 1, sector=qs.Charge(COUNT, 0), tol=1e-4)
    assert result.w[0] == pytest.approx(119 / 4 - 200)


@pytest.mark.parametrize("seed", range(24))
def test_an_operator_is_divided_as_its_dense_matrix_is(seed):
    rng = np.random.default_rng(seed)
    dims, moduli = rng.integers(2, 4, 1 + seed % 4), [[0], [3], [0, 2]][seed % 3]
    A = random_mpo(list(dims), bond=2, dtype=[float, complex][seed // 12], seed=seed)
    sites = [Axis.from_charges(rng.integers(2, size=(d, len(moduli))), moduli) for d in dims]
    totals = sum(x.charges[n] for x, n in zip(sites, np.indices(dims).reshape(len(dims), -1)))
    changes = reduce_charges(totals[:, None] - totals, sites[0].moduli)
    shift = changes[0, seed % 2]
    parts = divide_by_charge(read_operator(A).mpo, sites, shift, 1e-14)
    assert parts.lost < (0.01 if len(dims) > 3 else 1e-13)  # longer ones outgrow their bonds
    for part, wanted in zip(parts, [(changes == shift).all(2), (changes != shift).any(2)]):
        found = dense(qs.operators.from_cores(part.cores)) * 2.0**part.exponent
        lost = 8**0.5 * parts.lost * 2.0**part.exponent  # the window's width divides a square
        assert_allclose(found, dense(A) * wanted, atol=1e-11 + lost)


def beside_projectors(J, patterns, weights):
    """In a mixed gauge. On each site, 0 and 1 are states, 2 is the identity, and 3 is |+⟩."""
    factors = [np.diag([1.0, 0]), np.diag([0, 1.0]), ONE, (ONE + X) / 2]
    terms = [[factors[n] for n in pattern] for pattern in patterns]
    terms = [product([w * first, *others]) for w, (first, *others) in zip(weights, terms)]
    return regauged(direct_sum(cores_of(models.coupled(J)), *terms))


def assert_projectors_are_kept(J, patterns, weights):
    sites = [Axis.from_charges(np.array([[0], [1]]), [0])] * len(J)
    mpo = read_operator(beside_projectors(J, patterns, weights)).mpo
    assert not label_channels(mpo, sites)  # the charges must really be found
    charged = impose_charges(mpo, sites, 1e-6, True)
    assert charged.operator_error < 1e-9
    A = qs.operators.from_cores(charged.cores)
    for bits in patterns % 2:
        index = int("".join(map(str, bits)), 2)
        found = entry(A, index, index) * 2.0**charged.exponent
        matching = ((patterns == bits) | (patterns == 2)).all(1)
        known = (bits - 0.5) @ J @ (bits - 0.5) + matching @ weights
        assert found == pytest.approx(known, abs=1e-9)


@pytest.mark.parametrize("weight", [1e-6, 0.1])
@pytest.mark.parametrize("lattice", ["chain", "power3"])
def test_a_weak_projector_in_a_mixed_gauge_keeps_its_weight(lattice, weight):
    """It has 2^-26 of that in the Frobenius norm."""
    patterns = np.random.default_rng(0).integers(2, size=(1, 52))
    assert_projectors_are_kept(models.couplings(lattice, 52), patterns, [weight])


@pytest.mark.parametrize(("count", "holes"), [(2, 0.3), (5, 0), (5, 0.2), (12, 0.1)])
def test_projectors_on_parts_of_the_chain_keep_their_weights(count, holes):
    rng = np.random.default_rng(count)
    patterns = rng.integers(2, size=(count, 100))
    patterns[rng.random(patterns.shape) < holes] = 2
    for pattern in patterns:
        pattern[: rng.integers(20)] = pattern[-rng.integers(1, 20) :] = 2
    weights = np.geomspace(1e-5, 1, count)
    assert_projectors_are_kept(models.couplings("chain", 100), patterns, weights)


def test_a_projector_on_an_entangled_state_in_a_mixed_gauge():
    """The singlets of the Majumdar–Ghosh chain have the energy −3/8 for each site."""
    opening, closing = np.eye(2)[None], np.array([[0, 1], [-1, 0]])[..., None] / 2**0.5
    singlets = [np.einsum("aib,cjd->acijbd", x, x) for x in (opening, closing)]
    projector = [singlets[0].reshape(1, 2, 2, 4), singlets[1].reshape(4, 2, 2, 1)] * 50
    H = direct_sum(cores_of(models.heisenberg(100, 0.5)), [-2 * projector[0], *projector[1:]])
    result = qs.eigsh(regauged(H), 1, sector=qs.Charge(COUNT, 50))
    assert result.w[0] == pytest.approx(-37.5 - 2)


def test_a_breaking_part_of_low_rank_in_a_mixed_gauge_is_refused():
    plus = product([np.full((2, 2), 0.5)] * 100)
    H = regauged(direct_sum(cores_of(models.heisenberg(100)), [0.1 * plus[0], *plus[1:]]))
    with pytest.raises(ValueError, match=r"does not conserve.*about \d.\de-0[34] of"):
        qs.eigsh(H, 1, sector=qs.Charge(COUNT, 50))


@pytest.mark.parametrize("tilted", [20, 50, 80])
def test_a_breaking_part_on_one_site_of_one_projector_is_refused(tilted):
    patterns = np.random.default_rng(tilted).choice(3, size=(4, 100), p=[0.45, 0.45, 0.1])
    patterns[0, :10], patterns[0, tilted] = 2, 3
    H = beside_projectors(models.couplings("chain", 100), patterns, [0.01, 1, 1, 1])
    with pytest.raises(ValueError, match=r"does not conserve.*about \d.\de-0[45] of"):
        qs.eigsh(H, 1, sector=qs.Charge(COUNT, 50))


def test_a_projected_operator_is_still_a_sum_of_local_terms():
    H = models.coupled(models.couplings("power2", 32))
    H.compress(cutoff=1e-20, cutoff_mode="rsum2")
    charged = detect_charges(read_operator(H).mpo, 0.0)
    assert charged.charges and charged.is_local_sum and 0 < charged.operator_error < 1e-9


def test_charges_that_no_sweep_used_are_found_for_a_file_or_a_pickle(tmp_path):
    H = regauged(models.heisenberg(12))
    qs.eigsh(H, 1, tol=1e-3).save(tmp_path / "result")
    pickled = pickle.dumps(qs.eigsh(H, 1, tol=1e-3))
    assert b"networks" not in pickled  # which would tie it to this release
    for result in qs.load(tmp_path / "result"), pickle.loads(pickled):
        assert result.charges == [[qs.Charge(COUNT, 6)]]


def test_a_charge_that_a_term_of_low_rank_breaks_is_not_reported():
    """The quick test overlooks this term. It flips one spin, so no parity is left either."""
    up = np.diag([1.0, 0])
    H = direct_sum(cores_of(models.heisenberg(60)), product([X, *[up] * 59]))
    assert qs.eigsh(H, 1, tol=1e-3).charges == [[]]


def test_both_spins_of_a_hubbard_model_from_quimb():
    builder = qop.fermi_hubbard_from_edges(qtn.edges_2d_square(2, 3), U=4.0, mu=2.0)
    result = qs.eigsh(builder.build_mpo(), 1)
    assert result.w[0] == pytest.approx(-15.6193213240)  # by dense diagonalization
    assert [charge.total for charge in result.charges[0]] == [3, 3]


def test_the_centre_of_mass_of_pair_hopping():
    """As in a Landau level, two particles move apart or together."""
    hops = [(n, m) for n, m in itertools.combinations(range(10), 2) if m - n > 2]
    terms = [{n: CREATE / (m - n), n + 1: CREATE.T, m - 1: CREATE.T, m: CREATE} for n, m in hops]
    H = compressed(strings(10, terms), cutoff=1e-24, cutoff_mode="rsum2")
    bits = np.indices([2] * 10).reshape(10, -1)
    inside = (bits.sum(0) == 4) & (np.arange(10) @ bits == 18)
    known = np.linalg.eigvalsh(dense(H)[inside][:, inside])[:2]
    sector = [qs.Charge(COUNT, 4), qs.Charge(lambda n: [0, n], 18)]
    assert_allclose(qs.eigsh(H, 2, sector=sector).w, known)
    assert len(qs.eigsh(H, 1)._conserved) == 2


def test_thirty_gauss_laws():
    """Matter and links alternate. The laws leave one hole, which hops freely."""
    H = strings(59, [{n: CREATE, n + 1: CREATE, n + 2: CREATE.T} for n in range(0, 58, 2)])

    def law(n):
        return qs.Charge(lambda site: [0, {n - 1: 1, n: 1, n + 1: -1}.get(site, 0)], int(n > 0))

    result = qs.eigsh(H, 2, sector=[law(n) for n in range(0, 60, 2)])
    assert_allclose(result.w, -2 * np.cos(np.pi * np.array([1, 2]) / 31))
