"""What is far too large is refused before it takes memory."""

import json
import tracemalloc
import zipfile

import numpy as np
import pytest
import quimb.tensor as qtn

import quimb_svd as qs

ops = qs.operators


def with_exponent(exponent):
    H = qtn.MPO_ham_heis(4)
    H.exponent = exponent
    return H


def ring(closing):
    inner = [np.ones((2, 2, 2, 2))] * 8
    return qtn.MatrixProductOperator(
        [np.ones((closing, 2, 2, 2)), *inner, np.ones((2, closing, 2, 2))]
    )


def in_sector(sites, *charges):
    return qs.eigsh(qtn.MPO_ham_ising(sites), 1, sector=list(charges))


def refused(call, text):
    tracemalloc.start()
    try:
        with pytest.raises((ValueError, MemoryError), match=text):
            call()
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (
            lambda: in_sector(40, qs.Charge(lambda n: [0, 2**n], 2**39)),
            "too many totals.*modulo",
        ),
        (
            lambda: in_sector(40, qs.Charge(lambda n: [0, 2**n], 2**34, 2**35)),
            "too many totals",
        ),
        (lambda: in_sector(80, qs.Charge(lambda n: [0, 2**n], 5)), "too many totals"),
        (lambda: in_sector(8, qs.Charge([0, 1], 1, 10**30)), "too many totals"),
        (lambda: in_sector(8, qs.Charge([0, 0.5], 1e308)), "sector is empty"),
        (lambda: ops.hilbert(2**30), "counts bits.*pass 30"),
        (lambda: ops.hilbert(10, 2**20), "col_bits counts bits.*pass 20"),
        (lambda: ops.shift(2**30), "counts bits"),
        (
            lambda: qs.norm(qtn.MatrixProductOperator.from_dense(np.eye(4), sites=(0, 1), L=10**6)),
            "1000000 sites.*limit",
        ),
        (lambda: ops.from_cores([np.ones((1, 2, 2, 1))] * 10**6), "1000000 sites"),
        (lambda: ops.from_function(np.add, [2] * 10**6), "1000000 sites"),
        (lambda: ops.from_dense(np.eye(2), [1] * 10**6), "1000000 sites"),
        (lambda: ops.prescribed(2**30, [1]), "counts bits"),
        (lambda: ops.prescribed(40, [1], bond=10**4), "Lower bond"),
        (lambda: ops.from_dense(np.eye(3), 2**30, 2**30, pad=True), "padding.*smaller"),
        (lambda: qs.svds(ring(10**5), 1), "open chain.*Lower the bonds"),
        (lambda: qs.scan(qtn.MPO_ham_heis, [4, 5], k=10**12), "Lower k"),
        (lambda: qs.pseudospectrum(qtn.MPO_ham_heis(4), [0], k=10**12), "Lower k"),
        (lambda: qs.svds(ops.hilbert(50), 10**12), "lower k|Lower k"),
        (lambda: qs.svds(ops.hilbert(50), 10**12, max_bond=None), "Lower k"),
        (lambda: qs.eigsh(qtn.MPO_ham_heis(60), 1, search=10**9), "search=.*Lower search"),
        (lambda: qs.svds(with_exponent(1e300), 1), "exponent.*within"),
        (lambda: qs.svds(with_exponent(-1e300), 1), "exponent.*within"),
        (lambda: qs.eigsh(with_exponent(1e4), 1, sigma=1), "exponent.*Rescale"),
    ],
)
def test_a_limit(call, text):
    refused(call, text)


def test_the_largest_exponent_works():
    assert qs.svds(with_exponent(1e8), 1).log_s[0] == pytest.approx(1e8 * np.log(10))


@pytest.fixture
def saved(tmp_path):
    qs.svds(qtn.MPO_ham_heis(4), 2).save(path := tmp_path / "x.npz")
    with np.load(path) as archive:
        return path, dict(archive)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("V.1", (3, 2, 4)),
        ("V.0", (2, 2, 2)),
        ("V.1", (2, 2)),
        ("V.1", (2, 0, 4)),
        ("U.3", (3, 4, 2, 1)),
        ("s", (3,)),
        ("residuals", (2, 1)),
        ("_probes", (4,)),
    ],
)
def test_a_file_whose_shapes_disagree(saved, name, shape):
    path, arrays = saved
    np.savez(path, **arrays | {name: np.ones(shape)})
    refused(lambda: qs.load(path), "damaged")


@pytest.mark.parametrize(
    "change", [{"L": 10**12}, {"L": 2}, {"sites": [0, 1, 1, 2]}, {"position": -1}]
)
def test_a_file_whose_sites_disagree(saved, change):
    path, arrays = saved
    header = json.loads(str(arrays["header"]))
    header["blocks"]["V"] |= change
    np.savez(path, **arrays | {"header": np.array(json.dumps(header))})
    refused(lambda: qs.load(path), "damaged")


def test_a_file_that_claims_a_huge_array(saved):
    path, arrays = saved
    np.savez(path, **{name: x for name, x in arrays.items() if name != "s"})
    with zipfile.ZipFile(path, "a") as archive, archive.open("s.npy", "w") as entry:
        claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(entry, claim)
    refused(lambda: qs.load(path), "damaged")
