"""The simple null vector of a generator: the sum or the trace that it conserves."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Noise, Scaled, Truncation, in_common_units
from ..arrays import linalg as la
from ..local import Effort
from ..networks import MPO, BlockTT, Frames, compressed, to_end, union
from ..sweeps import AdaptiveUpdate, Factored, Settings, State
from . import beam

SIMPLE = 4
"""The bond within which it is looked for."""


def simple_null_vector(mpo: MPO, scale: Scaled, enough: float, noise: Noise) -> BlockTT | None:
    """In the frames of the usual forms of a trace, or else by a few narrow sweeps."""
    problem = Factored(mpo, "SM")
    frames = union(beam.lightest(mpo, 1, SIMPLE), *_traces(mpo.col_dims, mpo.cores[0]))
    state, last = State.within(problem, [frames], False, 1, noise), math.inf
    effort = Effort(enough, dense=4 * SIMPLE**2)
    settings = Settings(1, Truncation(0.0, SIMPLE), effort, 2, overshoot=True)
    while True:
        value, norm = (x[0] for x in in_common_units(state.values, scale))
        if value <= enough * norm:
            return compressed(to_end(state.upright[0]), Truncation(enough))
        if value > 0.3 * last:
            return None
        (state, _), last = AdaptiveUpdate(problem, settings, noise).sweep(state), value


def _traces(dims: list[int], example: np.ndarray) -> Iterator[Frames]:
    """Frames for the sum of probabilities, and for the trace of a density matrix."""

    def frames(cores: Iterable[np.ndarray]) -> Frames:
        return [la.like(x, example) for x in cores][:-1]

    yield frames(np.full((1, d, 1), d**-0.5) for d in dims)
    yield frames(np.eye(d, 1)[None] for d in dims)  # in a basis of operators that begins with 1
    if all(math.isqrt(d) ** 2 == d for d in dims):
        yield frames(np.eye(math.isqrt(d)).reshape(1, d, 1) / d**0.25 for d in dims)
    if dims[::2] == dims[1::2]:  # kets and bras on sites of their own
        yield frames(x for d in dims[::2] for x in (np.eye(d)[None], np.eye(d)[..., None] / d**0.5))
