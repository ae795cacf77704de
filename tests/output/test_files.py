import json
import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import check, dense, quietly, random_mpo
from matrices import cores_of, ising, ising_energies, needle, tasep
from numpy.testing import assert_allclose, assert_array_equal

import quimb_svd as qs

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize("solve", [qs.svds, qs.eigsh])
@pytest.mark.parametrize("dtype", ["complex128", "float32"])
@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_result_comes_back_whole(tmp_path, solve, dtype, way):
    arrays = qtn.MPO_ham_heis(4).astype(dtype).arrays
    H = qtn.MatrixProductOperator(arrays, sites=[1, 2, 5, 6], L=9, site_tag_id="S{}")
    old = solve(H, 2, tol=1e-4)
    old.V.move_block_(2)
    old.save(tmp_path / "result")
    new = qs.load(tmp_path / "result") if way == "file" else pickle.loads(pickle.dumps(old))
    assert type(new) is type(old)
    assert repr(new) == repr(old)
    for name, value in vars(old).items():
        other = getattr(new, name)
        if isinstance(value, qs.BlockMPS):
            assert_allclose(dense(other), dense(value), atol=1e-6)
            for attribute in "L", "site_tag_id", "block_site", "dtype":
                assert getattr(other, attribute) == getattr(value, attribute)
        elif name == "history":
            np.testing.assert_equal([vars(r) for r in other], [vars(r) for r in value])
        else:
            assert_array_equal(other, value, strict=True)
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_version_1_files_open():
    for name, A in ("svds", qs.operators.hilbert(5, 4)), ("eigsh", ising(5)):
        result = qs.load(SAMPLES / f"v1-{name}.npz")
        check(result, dense(A))
        assert (result.evidence, result.sector) == ("unchecked", None)
        assert result.resolved.all() and (result.value_errors >= result.residuals).all()
        assert dense(result.to_mpo()).shape == dense(A).shape


def test_version_2_files_open(tmp_path):
    check(qs.load(SAMPLES / "v2-svds.npz"), dense(qs.operators.hilbert(5, 4)))
    path, H, sector = tmp_path / "run.npz", qtn.MPO_ham_heis(6), qs.Charge([0.5, -0.5], 1)
    path.write_bytes((SAMPLES / "v2-eigsh.npz").read_bytes())
    saved = qs.load(path)
    assert (saved.sector, saved.sigma, saved.evidence) == ([sector], -1, "confirmed")
    assert_allclose(dense(H) @ dense(saved.V), dense(saved.V) * saved.w, atol=1e-9)
    resumed = qs.eigsh(rebuilt(H), 2, sector=sector, sigma=-1, checkpoint=path)
    assert resumed.history[0].seconds == saved.history[0].seconds


def test_a_version_1_checkpoint_resumes(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes((SAMPLES / "v1-eigsh.npz").read_bytes())
    result = qs.eigsh(ising(5), 2, checkpoint=path)
    assert len(result.history) > len(qs.load(SAMPLES / "v1-eigsh.npz").history)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, result = tmp_path / "x.npz", qs.svds(ising(4), 2)
    result.save(path)
    before = path.read_bytes()

    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("No space left")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        result.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def rewrite(path, drop=None, **changes):
    arrays = dict(np.load(path))
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | changes)
    arrays.pop(drop, None)
    np.savez(path, **arrays)


def flip(path):
    data = bytearray(path.read_bytes())
    data[data.index(np.load(path)["s"].tobytes())] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_text("notes"), "damaged"),
        (lambda path: np.savez(path, mine=np.ones(3)), "not a quimb_svd file"),
        (lambda path: np.savez(path, header=np.array([{}])), "damaged"),
        (flip, "damaged"),
        (lambda path: rewrite(path, drop="V.1"), "damaged"),
        (lambda path: rewrite(path, version=99), "version 99.*Upgrade"),
    ],
)
def test_a_bad_file_is_refused_and_kept(tmp_path, spoil, text):
    path = tmp_path / "x.npz"
    qs.svds(ising(4), 2).save(path)
    spoil(path)
    before = path.read_bytes()
    for call in lambda: qs.load(path), lambda: qs.svds(ising(4), 2, checkpoint=path):
        with pytest.raises(ValueError, match=text):
            call()
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda path: qs.svds(ising(4, 1 + 1e-9), 2, checkpoint=path), "another operator"),
        (lambda path: qs.svds(ising(4), 3, checkpoint=path), "k=2"),
        (lambda path: qs.eigsh(ising(4), 2, checkpoint=path), "which='LM'"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused_and_kept(tmp_path, call, text):
    path = tmp_path / "x.npz"
    qs.svds(ising(4), 2, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=text):
        call(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("which", ["LM", "SM"])
def test_a_checkpoint_goes_on_to_a_lower_tolerance(tmp_path, which):
    A, path = random_mpo([2] * 8), tmp_path / "x.npz"
    first = quietly(qs.svds, A, 2, which=which, max_bond=3, checkpoint=path)
    second = qs.svds(A, 2, which=which, tol=1e-10, checkpoint=path)
    check(second, dense(A))
    assert second.history[0].seconds == first.history[0].seconds
    assert qs.load(path).converged


def test_a_killed_process_resumes(tmp_path):
    path, examples = tmp_path / "run.npz", Path(__file__).parents[2] / "examples" / "benchmarks"
    script = (
        "import sys, time, matrices, quimb_svd as qs\n"
        "pause = lambda record: time.sleep(1)\n"
        "qs.svds(matrices.ising(40), 1, tol=1e-12, checkpoint=sys.argv[1], callback=pause)"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=examples) as child:
        try:
            deadline = time.monotonic() + 200
            while not path.exists() or len(qs.load(path).history) < 2:
                assert child.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            child.kill()
    saved = qs.load(path)
    assert not saved.converged
    result = qs.svds(ising(40), 1, tol=1e-7, checkpoint=path)
    assert result.s[0] == pytest.approx(-ising_energies(40, 1)[0], rel=1e-11)
    assert result.history[1].seconds == saved.history[1].seconds


def rebuilt(A, change=0.0):
    """In another gauge and with other rounding, and with one core changed by `change`."""
    rng, cores = np.random.default_rng(0), cores_of(A)
    for n in range(len(cores) - 1):
        turn = np.linalg.qr(rng.standard_normal((len(cores[n + 1]),) * 2))[0].astype(A.dtype)
        cores[n], cores[n + 1] = cores[n] @ turn, np.tensordot(turn.T, cores[n + 1], 1)
    cores[2] = cores[2] * (1 + change)
    return qs.operators.from_cores(cores)


@pytest.mark.parametrize(
    ("A", "which"),
    [
        (ising(30), "SA"),
        (tasep(6), "SM"),
        (qs.operators.hilbert(30, 29), "LM"),
        (random_mpo([2, 2, 1, 2], [2, 3, 2, 3], dtype=complex), "SM"),
        (random_mpo([2] * 6, dtype="float32"), "LM"),
    ],
)
def test_a_checkpoint_tells_rounding_from_a_change(tmp_path, A, which):
    solve = qs.eigsh if which == "SA" else qs.svds
    options = {"k": 1, "which": which, "tol": 1e-4, "checkpoint": tmp_path / "x.npz"}
    first = solve(A, **options)
    with pytest.raises(ValueError, match="another operator"):
        solve(rebuilt(A, 1e-3), **options)
    assert solve(rebuilt(A), **options).history[0].seconds == first.history[0].seconds


def test_a_checkpoint_sees_a_change_in_a_term_of_low_rank(tmp_path):
    cores = cores_of(needle(80))
    qs.norm(qs.operators.from_cores(cores), checkpoint=tmp_path / "x.npz")
    cores[9] = cores[9] * [1, 1.001]
    with pytest.raises(ValueError, match="another operator"):
        qs.norm(qs.operators.from_cores(cores), checkpoint=tmp_path / "x.npz")


def test_a_version_1_checkpoint_tells_rounding_from_a_change(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes((SAMPLES / "v1-eigsh.npz").read_bytes())
    with pytest.raises(ValueError, match="another operator"):
        qs.eigsh(rebuilt(ising(5), 1e-3), 2, checkpoint=path)
    check(qs.eigsh(rebuilt(ising(5)), 2, checkpoint=path), dense(ising(5)))


@pytest.mark.skipif(sys.platform == "win32", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_permissions(tmp_path, mode):
    path, result = tmp_path / "x.npz", qs.svds(ising(4), 2)
    result.save(path)
    path.chmod(mode)
    result.save(path)
    assert path.stat().st_mode & 0o777 == mode


def test_the_header_is_json_even_if_values_overflow(tmp_path):
    result = qs.svds(qtn.MPO_product_operator([np.diag([1e100, 1])] * 5), 1)
    result.save(tmp_path / "x.npz")
    json.loads(str(np.load(tmp_path / "x.npz")["header"]), parse_constant=pytest.fail)
    assert qs.load(tmp_path / "x.npz").history[0].values.tolist() == [np.inf]
