"""The answer is right, or the result says that it is not.

For a long campaign: pytest tests/test_properties.py --hypothesis-profile=long
"""

import contextlib
import functools
import math
import warnings
from unittest import mock

import numpy as np
from helpers import as_if_large, check, check_honest, dense, quietly, random_cores, wanted
from hypothesis import event, given
from hypothesis import strategies as st
from matrices import cores_of, direct_sum
from models import pairwise_sum

import quimb_svd as qs
from quimb_svd._core.networks import residuals
from quimb_svd._input.operator import read_operator

ops = qs.operators
KINDS = "random", "sparse", "diagonal", "low rank", "repeated", "near identity", "graded"


def structured(kind, rows, cols, bond, dtype, rng):
    cores = random_cores(rows, cols, bond, dtype, rng)
    eyes = [np.eye(i, j)[None, :, :, None] for i, j in zip(rows, cols)]
    if kind == "sparse":
        cores = [np.sign(core.real) * (rng.random(core.shape) < 0.4) for core in cores]
    elif kind == "diagonal":
        cores = [core * eye for core, eye in zip(cores, eyes)]
    elif kind == "low rank":
        cores = [core[:, :1] * core[:1, :, :1, :1] for core in cores]
    elif kind == "repeated":
        n = rng.integers(len(cores))
        cores[n] = eyes[n] * cores[n][:, :1, :1]
    elif kind == "near identity":
        cores = cores_of(direct_sum(eyes, [10.0 ** -rng.integers(4) * cores[0], *cores[1:]]))
    elif kind == "graded":
        cores = [core * 0.03 ** np.arange(core.shape[2])[:, None] for core in cores]
    return cores


def regauged(cores, spread, rng):
    """The same matrix, but for an overall power of two, with wildly scaled channels."""
    cores = list(cores)
    for n in range(len(cores) - 1):
        scales = 2.0 ** rng.integers(-spread, spread + 1, cores[n].shape[3])
        cores[n], cores[n + 1] = cores[n] * scales, cores[n + 1] / scales[:, None, None, None]
    return cores


@st.composite
def operators(draw, hermitian=False):
    """An MPO, its dense matrix, and the rounding to allow."""
    n = draw(st.sampled_from([6, 5, 7, 8, 4, 3, 2, 1]))
    sizes = st.lists(st.sampled_from([2, 2, 2, 1, 3, 4]), min_size=n, max_size=n)
    sizes = sizes.map(
        lambda dims: [d if math.prod(dims[: m + 1]) <= 400 else 1 for m, d in enumerate(dims)]
    )
    rows = draw(sizes)
    cols = rows if hermitian or draw(st.booleans()) else draw(sizes)
    dtype = np.dtype(
        draw(st.sampled_from(["float64", "complex128"] * 2 + ["float32", "complex64"]))
    )
    single = np.finfo(dtype).bits == 32
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    cores = structured(
        draw(st.sampled_from(KINDS)), rows, cols, draw(st.integers(1, 4)), dtype, rng
    )
    cores = [core.astype(dtype) for core in cores]
    if hermitian or (rows == cols and draw(st.integers(0, 3)) == 0):
        cores = cores_of(direct_sum(cores, [core.conj().swapaxes(1, 2) for core in cores]))
    M = dense(ops.from_cores([core.astype(np.result_type(dtype, float)) for core in cores]))
    # Rounding is relative to the terms that were summed, which may have cancelled.
    terms = np.linalg.norm(dense(ops.from_cores([abs(core).astype(float) for core in cores])), 2)
    cores = regauged(cores, draw(st.sampled_from([0, 0, 20 if single else 200])), rng)
    A = ops.from_cores([core.astype(dtype) for core in cores])
    A.exponent = draw(st.sampled_from([0, 0, 0.5, -9, 9] + [-120, 120] * (not single)))
    M, terms = M * 10.0**A.exponent, terms * 10.0**A.exponent
    # If they cancel to zero, the checks take it as absolute.
    rounding = 100 * np.finfo(dtype).eps * max(3, terms / (np.linalg.norm(M, 2) or 1.0))
    return A, M, rounding


@st.composite
def options(draw, M, rounding, methods):
    k = min(draw(st.sampled_from([1, 1, 2, 3, 5, 9, 20, 300])), *M.shape, 40)
    chosen = {
        "k": k,
        "tol": draw(st.sampled_from([1e-3, 1e-4] if rounding > 1e-8 else [1e-4, 1e-7, 1e-11])),
        "method": draw(st.sampled_from(["auto", *methods])),
        "seed": draw(st.integers(0, 9)),
    }
    if draw(st.integers(0, 4)) == 0:
        chosen["max_bond"] = k + draw(st.integers(0, 3))
    if draw(st.integers(0, 6)) == 0:
        chosen["max_sweeps"] = 1
    return chosen


def either_path(data):
    return as_if_large() if data.draw(st.booleans()) else contextlib.nullcontext()


def solved(solve, A, **chosen):
    """Return the result, and what `check_honest` must know of how its residuals were taken.

    Many draws have too few sweeps or too small a bond on purpose. Those must warn, and no
    other may, unless its message names a caveat.
    """
    spy = mock.patch.object(residuals, "_contract_sketch", wraps=residuals._contract_sketch)
    with spy as sketch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qs.ConvergenceWarning)
        result = solve(A, **chosen)
    warned = any(x.category is qs.ConvergenceWarning for x in caught)
    assert warned or (result.converged and result.evidence != "doubtful")
    assert not warned or not result.converged or result.evidence == "doubtful" or result._blurred
    event(f"sketched: {sketch.called}")
    return result, {
        "sketched": sketch.called,
        "defect": min(read_operator(A).mpo.operator_error, 3e-13),
    }


def right_or_says_so(result, allowances, M, rounding):
    event(f"converged: {result.converged}")
    claims = result.converged and result.evidence != "doubtful"
    (check if claims else check_honest)(result, M, rounding, **allowances)


@given(operators(), st.sampled_from(["LM", "SM"]), st.data())
def test_singular_triplets(case, which, data):
    A, M, rounding = case
    chosen = data.draw(options(M, rounding, ["auto", "als", "mals", "als-eig", "mals-eig"]))
    with either_path(data):
        right_or_says_so(*solved(qs.svds, A, which=which, **chosen), M, rounding)


@given(operators(hermitian=True), st.sampled_from(["SA", "LA"]), st.data())
def test_eigenpairs(case, which, data):
    H, M, rounding = case
    chosen = data.draw(options(M, rounding, ["als", "mals"]))
    with either_path(data):
        right_or_says_so(*solved(qs.eigsh, H, which=which, **chosen), M, rounding)


@given(st.integers(0, 10**6), st.sampled_from(["SA", "LA", "LM", "SM", "sigma"]), st.data())
def test_sectors_with_or_without_earlier_vectors(seed, which, data):
    rng = np.random.default_rng(seed)
    d, modulo = data.draw(st.sampled_from([2, 2, 3])), data.draw(st.sampled_from([None, 2, 3]))
    n, charges = int(rng.integers(2, 12 // d + 2)), rng.integers(0, 3, d)

    def reduced(x):
        return x % modulo if modulo else x

    def term(change):
        entries = rng.standard_normal((d, d, 2)) @ [1, 1j * (seed % 2)]
        return np.real_if_close(entries * (reduced(charges[:, None] - charges - change) == 0))

    fields, pairs = [term(0) for _ in range(n)], [(term(x), term(-x)) for x in (0, 1)]
    pairs += [(a.conj().T, b.conj().T) for a, b in pairs]
    H = pairwise_sum(
        [x + x.conj().T for x in fields], pairs, rng.standard_normal(1 + seed % 3 // 2)
    )
    totals = reduced(functools.reduce(np.add.outer, [charges] * n).ravel())
    inside = totals == (total := rng.choice(totals))
    M, taken = dense(H), min(data.draw(st.integers(0, 1)), inside.sum() - 1)
    k = min(data.draw(st.integers(1, 5)), inside.sum() - taken)
    end = {"sigma": 0.1} if which == "sigma" else {"which": which}
    solve = functools.partial(qs.svds if "M" in which else qs.eigsh, H, tol=1e-10, **end)
    sector, method = qs.Charge(charges, total, modulo), data.draw(st.sampled_from(["auto", "mals"]))

    earlier = solve(taken, sector=sector).V if taken else None
    with either_path(data):
        result = quietly(solve, k, sector=sector, orthogonal_to=earlier, method=method)
    assert abs(dense(result.V)[~inside]).max(initial=0) < 1e-13
    event(f"evidence: {result.evidence}")
    if result.evidence != "doubtful":
        values, block = list(result)[-2], M[inside][:, inside]
        if which == "sigma":
            values, block, which = abs(values - 0.1), block - 0.1 * np.eye(len(block)), "SM"
        assert np.allclose(values, wanted(block, taken + k, which)[taken:], rtol=0, atol=1e-7)


@given(operators(), st.data())
def test_certified_never_overclaims_however_poor_the_run(case, data):
    A, M, rounding = case
    chosen = data.draw(options(M, rounding, ["als", "mals", "als-eig"]))
    chosen |= {"max_sweeps": data.draw(st.integers(1, 2)), "search": data.draw(st.integers(0, 1))}
    chosen["local_solver"] = data.draw(st.sampled_from(["auto", "auto", "arpack"]))
    start = data.draw(st.sampled_from(["auto", "random", "smallest"]))
    if start == "smallest":
        chosen |= {"p0": quietly(qs.svds, A, chosen["k"], which="SM", max_sweeps=1), "search": 0}
    else:
        chosen["init"] = start
    result, allowances = solved(qs.svds, A, **chosen)
    check_honest(result, M, rounding, **allowances)
    event(f"certified: {result.certified > 0}")
    s, count = result.s.astype(float), result.certified
    allowed = (chosen["tol"] + rounding) * math.hypot(*s)
    assert abs(s[:count] - wanted(M, count, "LM")).max(initial=0) <= allowed
