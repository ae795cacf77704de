"""The simple null vector of a generator: the sum or the trace that it conserves."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..networks import MPO, MPS, Isometries, compressed, union
from ..sweeps import Factored, State
from ..tensors import Noise, Scaled, Truncation, in_common_units
from ..tensors import linalg as la


def simple_null_vector(mpo: MPO, scale: Scaled, enough: float, noise: Noise) -> MPS | None:
    """Within the isometries of the usual forms. Sweeps would creep towards it."""
    isometries = union(*_traces(mpo.col_dims, mpo.cores[0]))
    state = State.within(Factored(mpo, "SM"), [isometries], False, 1, noise)
    value, norm = (x[0] for x in in_common_units(state.values, scale))
    return compressed(state.vectors[0], Truncation(enough)) if value <= enough * norm else None


def _traces(dims: list[int], example: np.ndarray) -> Iterator[Isometries]:
    """Isometries for the sum of probabilities, and for the trace of a density matrix."""

    def isometries(cores: Iterable[np.ndarray]) -> Isometries:
        return [la.like(x, example) for x in cores][:-1]

    yield isometries(np.full((1, d, 1), d**-0.5) for d in dims)
    yield isometries(np.eye(d, 1)[None] for d in dims)  # in a basis of operators that begins with 1
    if all(math.isqrt(d) ** 2 == d for d in dims):
        yield isometries(np.eye(math.isqrt(d)).reshape(1, d, 1) / d**0.25 for d in dims)
    if dims[::2] == dims[1::2]:  # kets and bras on sites of their own
        yield isometries(
            x for d in dims[::2] for x in (np.eye(d)[None], np.eye(d)[..., None] / d**0.5)
        )
