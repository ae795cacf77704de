"""Solving a local problem in the complement of excluded vectors."""

from collections.abc import Callable, Sequence

from .. import tensors as tn
from ..krylov import Complement, Restricted, Solved
from ..networks import EffectiveOperator
from ..tensors import Array
from ..tensors import linalg as la

Solve = Callable[..., Solved]
"""From an operator, and rows in the space of its columns, to a solution."""


def deflate(
    solve: Solve,
    overlaps: Sequence[EffectiveOperator],
    beside: Sequence[EffectiveOperator],
    slack: float,
    hermitian: bool = False,
) -> Solve:
    """`solve` among vectors with no `overlaps` beyond `slack`, and blind to images `beside`."""
    if not (overlaps or beside):
        return solve
    barred = [x.transpose_matrix().conj() * 2.0**x.exponent for x in overlaps]
    ignored = [x.transpose_matrix().T for x in beside]

    def restricted(op: EffectiveOperator, guess: Array, *others: Array) -> Solved:
        rounding, rows, cols = la.rounding(guess), None, None
        if barred:
            cols = Complement.of(
                la.concat(barred, 1)[tn.entries(op.spaces[1])], slack or rounding, len(guess)
            )
        if ignored:
            rows = Complement.of(la.concat(ignored, 1)[tn.entries(op.spaces[0])], rounding, 0)
        if not (rows or cols):
            return solve(op, guess, *others)
        packed = (cols.pack(x) if cols else x for x in (guess, *others))
        values, V, U, info = solve(Restricted(op, cols if hermitian else rows, cols), *packed)
        V, U = cols.unpack(V) if cols else V, rows.unpack(U) if rows else U
        return Solved(values, V, V if hermitian else U, info)

    return restricted
