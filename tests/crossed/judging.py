"""Asking a question through its entry point, and holding the reply against the dense answer."""

import contextlib
import re
import warnings

import autoray as ar
import numpy as np
from helpers import as_if_huge, as_if_large, as_if_lu_were_dear, dense
from numpy.testing import assert_allclose

import quimb_svd as qs

PRETENCES = {
    (False, False): as_if_large,
    (False, True): as_if_huge,
    (True, False): contextlib.nullcontext,
    (True, True): as_if_lu_were_dear,
}
"""How a small operator is treated, by whether it may have an exact start and its own method."""


def outcome(question, folder):
    """One of "right", "refused", "capped", "local optimum" and "warned". A fault raises."""
    q, path = question, folder / "result.npz"
    try:
        with PRETENCES[q.exact_starts, q.own_methods]():
            reply, caught = _with_files(q, path)
    except ValueError as error:
        if not any(re.search(text, str(error)) for text in _grounds_for_refusal(q)):
            raise
        return "refused"
    unexpected = [x for x in caught if x.category is not qs.ConvergenceWarning]
    assert not [str(x.message) for x in unexpected if "quimb_svd" in x.filename]
    warned = len(caught) > len(unexpected)
    checked = q.options.get("search", 1) and "init" not in q.options
    if isinstance(reply, float):
        right = _check_number(q, reply)
        if q.entry == "cond" and reply == np.inf:
            assert warned
            return "right"
    else:
        right = _check_result(q, reply)
        assert warned or (reply.converged and reply.evidence != "doubtful")
        checked = reply.evidence != "unchecked"
        if (
            q.entry == "DMRG"
            and "max_bond" in q.options
            and not right
            and _owns_its_error(q, reply)
        ):
            return "capped"
    if warned:
        return "capped" if "max_bond" in q.options else "warned"
    assert right or not checked, f"Quietly wrong: {reply}, where the answer is {q.answer()[:7]}"
    return "right" if right else "local optimum"


def _owns_its_error(q, result):
    """As in quimb, `DMRG` stops when the energy does, at a cap too. Only its error bars tell."""
    found, known = ar.to_numpy(result.w), q.answer()[: q.options["k"]]
    if (sigma := q.options.get("sigma")) is not None:
        found, known = abs(found - sigma), abs(known - sigma)
    return (abs(found - known) <= 3 * ar.to_numpy(result.value_errors) + _limits(q)[1]).all()


def _grounds_for_refusal(q):
    o = q.options
    if o.get("local_solver") == "arpack" and o.get("which", "SM") == "SM" and q.entry != "cond":
        yield "ARPACK would square"
    if o["k"] > min(len(q.answer()), q.in_cols.sum() - q.excluded.shape[1]):
        yield "too many|to an empty one"
    if o.get("max_bond", np.inf) * min(q.rows + q.cols) < o["k"]:
        yield "no room"
    if "max_bond" in o and "sector" in o:
        yield "no room .* in the sector"


def _with_files(q, path):
    """The reply, and the warnings of the call that gave it."""
    options = dict(q.options)
    if q.files in ("resume", "restart") and q.entry not in ("scan", "pseudospectrum"):
        _asked(q, options | {"checkpoint": path, "callback": lambda _: True})
        options |= {"checkpoint": path} if q.files == "resume" else {"p0": qs.load(path)}
    elif q.files == "resume":
        _asked(q, options := options | {"checkpoint": path.parent / "points"})
    reply, caught = _asked(q, options)
    if q.files == "save" and not isinstance(reply, float):
        reply.save(path)
        reply = qs.load(path)
    return reply, caught


def _asked(q, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reply = _through(q.entry, q.given, dict(options), q.point)
    if isinstance(reply, Exception):
        raise reply
    return reply, caught


def _through(entry, given, o, point):
    if entry in ("norm", "cond"):
        del o["which"]
    if entry == "scan":  # the second point starts from the first
        return qs.scan(given, [0.5, 1], **o)[1]
    A = given()
    if entry == "pseudospectrum":
        return qs.pseudospectrum(A, [point], **o)[0]
    if not entry.startswith("DMRG"):
        return getattr(qs, entry)(A, **o)
    limits = {name: o.pop(name) for name in ("tol", "value_tol") if name in o}
    o |= {"bond_dims": o.pop("max_bond", 256), "bsz": 1 if o.pop("method") == "als" else 2}
    if entry == "DMRG":
        limits, o = {"tol": limits["value_tol"]}, o | {"cutoffs": 1e-14}
    solver = getattr(qs, entry)(A, **o)
    solver.solve(max_sweeps=40, **limits)
    return solver.result


def _limits(q):
    """Rounding, and how far off each right value may be: `tol` times itself, or `value_tol`."""
    o = q.options
    scale = (q.norm + abs(o.get("sigma", 0)) + abs(q.point)) * o["k"] ** 0.5
    rounding = scale * (1e-5 if q.single else 1e-12)
    if "value_tol" in o:
        return rounding, min(2 * o.get("tol", np.inf) * scale, 10 * o["value_tol"]) + rounding
    return rounding, _tol(q) * abs(q.answer()[: o["k"]]) + rounding


def _tol(q):
    """The relative error that a right value may have."""
    return 2 * q.options.get("tol", 1e-5 if q.single else 1e-6)


def _check_number(q, number):
    """Neither a norm nor a condition number can be too high. Returns whether it is right."""
    (rounding, allowed), largest = _limits(q), q.answer("LM")[0]
    if q.entry == "norm":
        assert number <= largest + rounding
        return bool(number >= largest - allowed)
    smallest = q.answer()[0]
    assert largest / number >= smallest - rounding
    if number == np.inf:
        return False
    relative = 2 * _tol(q) + (10 * q.options.get("value_tol", 0) + rounding) / (largest or 1)
    return abs(largest / number - smallest) <= relative * smallest + rounding


def _check_result(q, result):
    """What it says of itself is true, warning or not. Returns whether the values are right."""
    o, (rounding, allowed), known = q.options, _limits(q), q.answer()[: q.options["k"]]
    values = np.asarray(ar.to_numpy(list(result)[-2]), float)
    V = dense(result.V)
    U = V if q.eigen else dense(result.U)
    blur = 1e-4 if q.single else 1e-10
    for vectors, inside in (U, q.in_rows), (V, q.in_cols):
        assert_allclose(vectors.conj().T @ vectors, np.eye(o["k"]), atol=blur)
        assert_allclose(vectors[~inside], 0, atol=blur)
    U, V = U[q.in_rows], V[q.in_cols]
    assert_allclose(q.excluded.conj().T @ V, 0, atol=blur)

    left, right = (x @ x.conj().T for x in q.spaces(o.get("which")))
    B = left @ q.block @ right
    sides = [B @ V - U * values] + ([] if q.eigen else [B.conj().T @ U - V * values])
    residuals = np.linalg.norm(np.vstack(sides), axis=0)
    claimed = ar.to_numpy(result.residuals)
    # They also allow for the rounding that preparing the operator may have dropped.
    assert (residuals <= 1.05 * claimed + rounding).all(), f"{residuals} exceed {claimed}"
    assert (claimed <= 1.05 * residuals + 10 * rounding).all(), f"{claimed} exceed {residuals}"

    if "sigma" in o:
        allowed = np.maximum(allowed, _tol(q) * abs(values))  # of a tie, it may be the other side
        return (abs(abs(values - o["sigma"]) - abs(known - o["sigma"])) <= allowed).all()
    beyond = values - known if o["which"] in ("LM", "LA") else known - values
    assert beyond.max() <= rounding, f"{values} pass their bounds, {known}"
    right, errors = -beyond <= allowed, ar.to_numpy(result.value_errors)
    assert right[: getattr(result, "certified", 0)].all()
    if result.evidence == "proven":
        assert ((abs(values) > errors) | (abs(values) <= rounding)).all()
    if result.evidence in ("proven", "confirmed") and q.entry != "DMRG":
        assert (-beyond <= 3 * errors + rounding).all(), f"{-beyond} exceed their errors, {errors}"
    return right.all()
