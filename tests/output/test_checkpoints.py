"""No work is lost: not by a resumed run, another problem, a kill or a pickle."""

import contextlib
import copy
import io
import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import check, dense, regauged
from matrices import ising
from numpy.testing import assert_allclose

import quimb_svd as qs

SAMPLES = Path(__file__).parents[1] / "samples"
H20 = qtn.MPO_ham_heis(20)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("worse", "ending"),
    [
        (
            lambda path: qs.eigsh(H20, 1, max_bond=4, checkpoint=path),
            lambda: pytest.warns(qs.ConvergenceWarning, match="cap of 4"),
        ),
        (lambda path: qs.eigsh(H20, 1, tol=1e-2, checkpoint=path), contextlib.nullcontext),
        (
            lambda path: qs.DMRG2(H20, bond_dims=6, checkpoint=path).solve(tol=1e-12),
            lambda: pytest.warns(qs.ConvergenceWarning, match="cap of 6"),
        ),
        (lambda path: qs.DMRG1(H20, cutoffs=1e-3, checkpoint=path).solve(), contextlib.nullcontext),
        (
            lambda path: qs.DMRG2(H20, checkpoint=path, callback=interrupt).solve(),
            lambda: pytest.raises(KeyboardInterrupt),
        ),
    ],
)
def test_a_worse_result_leaves_the_file(path, worse, ending):
    qs.eigsh(H20, 1, tol=1e-7, checkpoint=path)
    before = qs.load(path)
    with ending():
        worse(path)
    after = qs.load(path)  # measuring the same vector again may lower its residual a little
    assert abs(after.w[0] - before.w[0]) < 1e-13 and after.residual <= before.residual
    assert (after.converged, after.evidence) == (True, "confirmed")


def test_a_resumed_class_goes_on_from_its_saved_bonds(path):
    def run(sweeps):
        dmrg = qs.DMRG2(H20, checkpoint=path)
        dmrg.solve(1e-9, [4, 8, 16, 24], 1e-12, max_sweeps=sweeps)
        return dmrg

    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        saved = run(4).energy
    assert max(run(2).energies) <= saved + 1e-7


@pytest.mark.parametrize("from_save", [False, True])
def test_a_term_of_low_rank_makes_another_operator(path, from_save):
    H, P = qtn.MPO_ham_ising(60, bx=3.0), qtn.MPO_product_operator([np.diag([0.0, 1])] * 60)
    result = qs.eigsh(H, 1, checkpoint=None if from_save else path)
    if from_save:
        result.save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"another (operator|problem)"):
        qs.eigsh([H, -500 * P], 1, checkpoint=path)
    assert path.read_bytes() == before
    assert qs.eigsh(regauged(H), 1, checkpoint=path).history[0].seconds == result.history[0].seconds


@pytest.mark.parametrize("from_save", [False, True])
def test_other_orthogonal_to_vectors_make_another_problem(path, from_save):
    first, second = qs.eigsh(H := ising(12, 1.3), 2).V.vectors()
    result = qs.eigsh(H, 1, orthogonal_to=first, checkpoint=None if from_save else path)
    if from_save:
        result.save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another orthogonal_to"):
        qs.eigsh(H, 1, orthogonal_to=second, checkpoint=path)
    assert path.read_bytes() == before
    assert_allclose(qs.eigsh(H, 1, orthogonal_to=-2 * first, checkpoint=path).w, result.w)


def test_version_3_files_open(path):
    check(qs.load(SAMPLES / "v3-svds.npz"), dense(qs.operators.hilbert(5, 4)))
    path.write_bytes((SAMPLES / "v3-checkpoint.npz").read_bytes())
    saved, H, neel = qs.load(path), qtn.MPO_ham_heis(6), qtn.MPS_neel_state(6)
    resumed = qs.eigsh(regauged(H), 2, orthogonal_to=neel, checkpoint=path)
    assert resumed.history[0].seconds == saved.history[0].seconds
    assert_allclose(resumed.w, saved.w)


def test_a_saved_zero_opens_in_each_version(path):
    qs.svds([H20, -1 * H20], 1, value_tol=1e-6).save(path)
    for result in qs.load(path), qs.load(SAMPLES / "v2-zero.npz"):
        assert result.converged is True and result.s[0] == 0


@pytest.mark.parametrize("change", [lambda V: V.isel_({V.block_ind: 0}), lambda V: V.delete("I1")])
def test_what_would_not_load_is_not_saved(path, change):
    result = qs.svds(ising(4), 2)
    result.save(path)
    change(result.V)
    with pytest.raises(ValueError, match="changed in place"):
        result.save(path)
    assert qs.load(path).converged


def test_the_draft_of_a_killed_save_is_removed(path):
    result = qs.svds(ising(4), 2)
    if not (child := os.fork()):
        os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        result.save(path)
    os.waitpid(child, 0)
    (draft,) = path.parent.iterdir()
    live = draft.with_name(draft.name.replace(f".{child}.", f".{os.getpid()}."))
    live.touch()
    result.save(path)
    assert sorted(path.parent.iterdir()) == [live, path]


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("quimb_svd."), f"{module}.{name} is private"
        return super().find_class(module, name)


def test_pickles_name_no_private_module():
    result = qs.eigsh(qtn.MPO_ham_heis(6), 2, sector=qs.Charge([0, 1], 3))
    scan, spectrum = (
        qs.scan(ising, [4, 5], k=2, which="SA"),
        qs.pseudospectrum(ising(4), [[1j, 2j]]),
    )
    for thing in result, scan, spectrum, result.history, result.sector:
        assert repr(PublicOnly(io.BytesIO(pickle.dumps(thing))).load()) == repr(thing)
    assert_allclose(dense(PublicOnly(io.BytesIO(pickle.dumps(result.V))).load()), dense(result.V))
    assert copy.deepcopy(spectrum).value_errors.shape == (1, 2)
