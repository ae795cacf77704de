"""Whether a saved result may be resumed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._core.networks import Image, to_end
from .._core.runs import Request
from .._core.tensors import linalg as la
from .._input import fingerprint
from .._input.operator import Operator
from .._output import files
from .._output.result import load
from .guesses import read_guess


def resumable(path: Path, operator: Operator, request: Request, question: dict[str, Any]) -> Any:
    """The result at `path`, or None if there is none yet. Raises if it is of another problem."""
    files.check_folder(path)
    if not path.exists():
        return None
    saved = load(path)
    which = request.which if request.sigma is None else "nearest"
    cure = "It was left as it is: choose another path, or delete it."
    asked = [
        ("sigma", getattr(saved, "sigma", None), request.sigma),
        ("sector", saved._sector, question["_sector"]),
        ("orthogonal_to", saved._excluded, question["_excluded"]),
    ]
    for name in (name for name, theirs, ours in asked if theirs != ours):
        raise ValueError(f"The checkpoint {path} is for another {name}. {cure}")
    if saved._fingerprint != operator.fingerprint.digest and not _is_rebuilt(
        saved, operator, request
    ):
        raise ValueError(f"The checkpoint {path} belongs to another operator. {cure}")
    if (saved.V.k, saved.which) != (request.k, which):
        raise ValueError(
            f"The checkpoint {path} is for k={saved.V.k} and which={saved.which!r}. {cure} "
            "To build on it, pass p0=quimb_svd.load(path)."
        )
    return saved


def _is_rebuilt(saved: Any, operator: Operator, request: Request) -> bool:
    """Whether the operator differs by rounding alone from the one that was saved.

    The probes see every term of high rank. The saved vectors see the terms of low rank that
    shaped them, and in format 1 they are the only witness.
    """
    mpo, allowed = operator.mpo, fingerprint.allowance(operator.mpo)
    try:
        U, V = read_guess((getattr(saved, "U", saved.V), saved.V), mpo)
    except ValueError:  # other sites
        return False
    assert U is not None
    if saved.which == "SM" and request.transposed:
        mpo, U, V = mpo.adjoint, V, U
    U, V = (to_end(x) for x in (U, V))
    U, V = (x.with_rows(la.unit_rows(x.rows)) for x in (U, V))
    image = Image(mpo, U, V, None if saved.which == "SM" else request.sketch())
    inside, outside = image.inside(V.rows), image.outside(V.rows)
    if saved.which == "SM":
        values = np.hypot(la.row_norms(inside), outside)
    else:
        values = la.host((U.rows.conj() * inside).sum(1))
    with np.errstate(over="ignore"):
        if saved.kind == "svd":
            expected, values = np.exp(saved.log_s - image.exponent * math.log(2)), abs(values)
        else:
            expected = np.ldexp(saved.w.astype(float) - (saved.sigma or 0), -image.exponent)
    scale = max(abs(values).max(), request.norm.at(image.exponent)[0] if request.norm else 0)
    slack = np.ldexp(saved.residuals.astype(float), -image.exponent) * (saved.which == "SM")
    if not (abs(values - expected) <= allowed * scale + slack).all():
        return False
    if not len(saved._probes):
        return bool(abs(values).max() > 1e4 * allowed * scale)  # zeros would witness nothing
    return fingerprint.alike(operator.fingerprint.probes, saved._probes, allowed)
