"""Telling whether a saved result belongs to an operator, whatever its rounding and gauge."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from .._core.networks import MPO
from .._core.tensors import linalg as la

PROBES = 9
ROUNDING = 3e-11
"""In double precision, this relative change counts as rounding. It covers conversions from dense
and sparse matrices, and refuses a change in the ninth digit."""


class Fingerprint(NamedTuple):
    """The few numbers by which a saved result recognizes its operator."""

    digest: str
    """This is a hash of the very bits."""
    probes: np.ndarray
    """These are the logarithms of xᵀAy for fixed product vectors, which no gauge changes."""


def digest(cores: list[np.ndarray], exponent: float) -> str:
    hashed = hashlib.sha256(repr(exponent).encode())
    for core in cores:
        hashed.update(repr((core.shape, core.dtype.name)).encode() + core.tobytes())
    return hashed.hexdigest()


def compute_probes(cores: list[np.ndarray], exponent: int) -> np.ndarray:
    """Compute the probes. They are part of the file format, so they use no random generator."""
    paths, logs, used = np.ones((PROBES, 1, 1)), np.full(PROBES, exponent * math.log(2)), 0
    for core in cores:
        a, i, j, b = core.shape
        count = np.arange(used, used := used + 2 * PROBES * max(i, j)) % 1_000_003
        x, y = (count * count % 1_000_003 * 618_031 % 1_000_003 / 1e6 - 0.5).reshape(2, PROBES, -1)
        x, y = x[:, :i], (x + y / 3)[:, :j]  # alike, or the identity would weigh nothing
        rows = (paths.reshape(PROBES, a, 1) * x[:, None]).reshape(PROBES, -1)
        paths = y[:, None] @ (rows @ core.reshape(a * i, -1)).reshape(PROBES, j, b)
        sizes = abs(paths).max((1, 2)) + 1e-300
        paths, logs = paths / sizes[:, None, None], logs + np.log(sizes)
    return logs + np.log(paths[:, 0, 0] + 0j + 1e-300)


def allow_difference(mpo: MPO) -> float:
    """Return the relative change of the operator that counts as rounding."""
    return max(ROUNDING, 30 * la.eps(mpo.cores[0]) * len(mpo) ** 0.5) * mpo.cancellation


def are_alike(ours: np.ndarray, theirs: np.ndarray, allowed: float) -> bool:
    """Return whether most probes agree. One that cancels by chance magnifies rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.median(abs(np.expm1(ours - theirs))) <= allowed)
