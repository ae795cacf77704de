"""Locking the null vectors of a generator, while a run of its own finds the values that follow.

A steady state needs a residual far below that of the other vectors, and has a quicker method. In
one block with them, their coarser cuts would spoil it, and it would make their bonds dear.
"""

from dataclasses import replace

import numpy as np

from ..networks import MPS, Sketch, compress, share_isometries, shift_to_end, shift_to_nearest_end
from ..sweep import Deflation, Report, State, Stream
from ..tensors import Scaled, Truncation
from ..tensors import linalg as la
from .errors import meets_target
from .progress import Best, Locked, Progress, Target
from .recording import append_best
from .request import Request


def lock_null_vectors(request: Request, now: Progress, U: MPS, V: MPS) -> Progress:
    """Begin a run for the remaining values, in the complement of the converged vectors V."""
    V = shift_to_nearest_end(V).orthonormalize(0.0)
    deflated = replace(request.problem, deflation=Deflation(V))
    rest = replace(request, problem=deflated, cheapest=deflated, k=request.k - len(V.block))
    return now.with_beginning(locked=Locked(U, V, rest, Progress(Target(now.target.stopping))))


def join_locked(request: Request, now: Progress, locked: Locked) -> Progress:
    """Append the last half sweep of the `locked` run, as one of all k vectors."""
    rest, problem, zeros = locked.progress, request.problem, len(locked.V.block)
    assert rest.best
    state, settings, _ = rest.best
    rule = settings.truncation._replace(
        delta=request.precision.attainable, max_bond=now.target.max_bond
    )
    best = Best(State((_join(locked.V, state.V, rule),), _pad(state.values, zeros)), settings)
    has_ended = rest.evidence is not None or rest.stalled
    if has_ended and (found := rest.solution):
        U, V = _join(locked.U, found.U, rule), _join(locked.V, found.V, rule)
        assert request.searchable
        sketch = Sketch(problem.make_noise(Stream.SKETCH))
        solution = request.searchable.extract(shift_to_end(U.orient(V.mirrored)), V, rule, sketch)
        best = best._replace(solution=request.searchable.conclude(solution, sketch))
        now = now.with_beginning(guess=(U, V), left_guess=U)
    last = rest.history.reports[-1]
    now = append_best(request, now, best, Report(last.residual, last.discarded, last.at_max_bond))
    now = now.with_beginning(locked=None if has_ended else locked).reset_stall()
    if not has_ended:
        return now
    spectrum = rest.search.spectrum and _pad(rest.search.spectrum, zeros)
    now = now.with_search(has_run=True, spectrum=spectrum, saw_a_tie=rest.search.saw_a_tie)
    now = now._replace(stalled=rest.stalled, at_max_bond=rest.at_max_bond)
    return now._replace(evidence=rest.evidence) if meets_target(request, now) else now


def _join(first: MPS, second: MPS, rule: Truncation) -> MPS:
    """Put two sets of vectors into one block, within the maximum bond."""
    second = shift_to_nearest_end(second)
    first, second = share_isometries(shift_to_end(first.orient(second.mirrored)), second)
    both = first.with_rows(la.concat([first.rows, second.rows]))
    return compress(both, rule) if both.max_bond > rule.max_bond else both


def _pad(values: Scaled, zeros: int) -> Scaled:
    return Scaled(np.pad(values.mantissas, (zeros, 0)), values.exponent)
