"""Whether a saved result may be resumed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from . import _files, _fingerprint
from ._core import linalg as la
from ._core.residuals import Image
from ._core.task import Task
from ._guesses import read_guess
from ._reading import Operator
from ._result import load


def resumable(path: Path, operator: Operator, task: Task) -> Any:
    """The result at `path`, or None if there is none yet. Raises if it is of another problem."""
    _files.check_folder(path)
    if not path.exists():
        return None
    saved = load(path)
    cure = "It was left as it is: choose another path, or delete it."
    if saved._fingerprint != operator.fingerprint.digest and not _is_rebuilt(saved, operator, task):
        raise ValueError(f"The checkpoint {path} belongs to another operator. {cure}")
    if (saved.V.k, saved.which) != (task.k, task.which):
        raise ValueError(
            f"The checkpoint {path} is for k={saved.V.k} and which={saved.which!r}. {cure} "
            "To build on it, pass p0=quimb_svd.load(path)."
        )
    return saved


def _is_rebuilt(saved: Any, operator: Operator, task: Task) -> bool:
    """Whether the operator differs by rounding alone from the one that was saved.

    The probes see every term of high rank. The saved vectors see the terms of low rank that
    shaped them, and in format 1 they are the only witness.
    """
    chain, allowed = operator.chain, _fingerprint.allowance(operator.chain)
    try:
        U, V = read_guess((getattr(saved, "U", saved.V), saved.V), chain)
    except ValueError:  # other sites
        return False
    assert U is not None
    if saved.which == "SM" and chain.shape[0] < chain.shape[1]:
        chain, U, V = chain.adjoint, V, U
    U, V = (x.to_end() for x in (U, V))
    U, V = (x.with_rows(x.rows / la.column_norms(x.rows.T)[:, None]) for x in (U, V))
    image = Image(chain, U, V)
    inside, outside = image(V.rows)
    if saved.which == "SM":
        values = np.hypot(la.row_norms(inside), outside)
    else:
        values = la.host((U.rows.conj() * inside).sum(1))
    with np.errstate(over="ignore"):
        if saved.kind == "svd":
            expected, values = np.exp(saved.log_s - image.exponent * math.log(2)), abs(values)
        else:
            expected = np.ldexp(saved.w.astype(float), -image.exponent)
    scale = max(abs(values).max(), task.norm.at(image.exponent)[0] if task.norm else 0)
    if not abs(values - expected).max() <= allowed * scale:
        return False
    if not len(saved._probes):
        return bool(abs(values).max() > 1e4 * allowed * scale)  # zeros would witness nothing
    return _fingerprint.alike(operator.fingerprint.probes, saved._probes, allowed)
