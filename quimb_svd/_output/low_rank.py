"""A result as an operator."""

import math
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.tensors import linalg as la
from .._core.tensors import memory
from .._input.arrays import find_example_array
from .._input.cores import Layout
from .._input.given import Given
from .block_mps import read_block_cores
from .display import may_be_zero

Pair = tuple[np.ndarray, np.ndarray]
"""These are a site's tensors of U and of V's conjugate, each shaped (k or 1, left, site, right)."""


def low_rank(result: Any, inverse: bool) -> qtn.MatrixProductOperator:
    """Return the MPO of U diag(s) Vᴴ, or if `inverse` that of V diag(1 / s) Uᴴ."""
    if not isinstance(inverse, bool | np.bool_):
        raise TypeError(f"inverse must be True or False, not {inverse!r}.")
    if inverse and len(zeros := np.flatnonzero(may_be_zero(result))):
        raise ValueError(
            f"Value {zeros[0]} is not resolved, and may be zero: its inverse would be noise. "
            "Solve again with a lower tol, or a k that leaves it out."
        )
    V, U = result.V, getattr(result, "U", result.V)
    with np.errstate(divide="ignore"):
        values = la.to_host(result.w) if result.kind == "eigen" else np.ones(V.k)
        logs = np.log(abs(values)) if result.kind == "eigen" else la.to_host(result.log_s)
    U, V, logs = (V, U, -logs) if inverse else (U, V, logs)
    # An exponent is for values beyond floating point only: several of quimb's methods ignore it.
    limit = 0.4 * np.log(np.finfo(la.real_dtype(V.arrays[0])).max)
    exponent = logs.max() if limit < abs(logs.max()) < np.inf else 0.0

    cols = V.move_block(U.block_site) if V.block_site != U.block_site else V
    kets, bras = (read_block_cores(x) for x in (U, cols))
    weights = (np.sign(values) * np.exp(logs - exponent)).astype(kets.block.dtype)
    kets = kets._replace(block=kets.block * weights[:, None, None, None])
    pairs = [
        (u if u.ndim == 4 else u[None], (v if v.ndim == 4 else v[None]).conj())
        for u, v in zip(kets.tensors, bras.tensors)
    ]
    power = float(exponent / np.log(10) + U.exponent + V.exponent)
    upper, lower = result._index_names
    given = Given(
        _form_outer_product(pairs), Layout.of(U), power, (upper, lower), find_example_array(U)
    )
    return given.to_quimb()


def _form_outer_product(pairs: list[Pair]) -> list[np.ndarray]:
    """The cores of Σ u vᴴ, with no bond above the number of entries on either side of it.

    Near each end, that number is less than the product of the two bonds. There the cores are plain
    reshapes, and the tensors are gathered on the first site where it is not.
    """
    sizes = [u.shape[2] * v.shape[2] for u, v in pairs]
    lefts = [1, *accumulate(sizes, mul)]
    bonds = [
        min((u.shape[1] * v.shape[1], 1), (left, 0), (lefts[-1] // left, 2), key=lambda x: x[0])
        for (u, v), left in zip(pairs, lefts)
    ]
    first = max(n for n, (_, side) in enumerate(bonds) if side == 0 or not n)
    last = min(n for n, (_, side) in enumerate([*bonds, (1, 2)]) if side == 2 and n > first) - 1
    memory.require(
        3 * 16 * sum(a * d * b for (a, _), d, (b, _) in zip(bonds, sizes, [*bonds[1:], (1, 2)])),
        f"This MPO, with a bond of {max(bonds)[0]},",
        "Solve with a lower max_bond",
    )
    mirrored = [(u.swapaxes(1, 3), v.swapaxes(1, 3)) for u, v in pairs[:last:-1]]
    (heads, left), (tails, right) = _gather(pairs[:first]), _gather(mirrored)
    middle = [
        _core(u, v, left if n == first else None, right if n == last else None)
        for n, (u, v) in enumerate(pairs[first : last + 1], first)
    ]
    return [*heads, *middle, *(x.swapaxes(0, 3) for x in tails[::-1])]


def _gather(pairs: list[Pair]) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Return cores that only number the entries on these sites, and the entries' tensor.

    That is shaped (entry, u's bond, v's bond).
    """
    cores, carried = [], None
    for u, v in pairs:
        core = _core(u, v, carried, None)
        count = math.prod(core.shape[:3])
        cores.append(np.eye(count, dtype=core.dtype).reshape(*core.shape[:3], count))
        carried = core.reshape(count, u.shape[3], v.shape[3])
    return cores, carried


def _core(u: np.ndarray, v: np.ndarray, left: Any, right: Any) -> np.ndarray:
    """Return one site of the product, with whatever has been gathered on either side of it."""
    arrays, inputs, output = [u, v], ["kaib", "kcjd"], ["ac", "ij", "bd"]
    for side, gathered, inds in (0, left, "lac"), (2, right, "rbd"):
        if gathered is not None:
            arrays, inputs, output[side] = [*arrays, gathered], [*inputs, inds], inds[0]
    core = qtn.array_contract(arrays, inputs, "".join(output), optimize="optimal")
    return core.reshape(math.prod(core.shape[: len(output[0])]), u.shape[2], v.shape[2], -1)
