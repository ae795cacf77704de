"""Keeping the solution orthogonal to given vectors, which are called the deflation vectors.

No penalty weight is used. The conjugated vectors are the rows of an MPO. Its projection on a site
says what the block must be orthogonal to, and the local problem is solved in the complement.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .. import tensors as tn
from ..krylov import Complement, Restricted, Solved
from ..networks import (
    LEFT_DEFLATION,
    MPO,
    MPS,
    V_SIDE,
    EffectiveOperator,
    Isometries,
    Operators,
    Sandwich,
    as_rows,
    shift_to_end,
)
from ..tensors import Array, Truncation
from ..tensors import linalg as la

DEFLATION = "deflation"
"""This names the sandwich that gives the overlaps with the deflation vectors."""


@dataclass(frozen=True, eq=False)
class Deflation:
    """The vectors that a solution must avoid. Each set is orthonormal, with its block last."""

    vectors: MPS | None = None
    """V is kept orthogonal to these."""
    left_vectors: MPS | None = None
    """U is kept orthogonal to these. The operator is then P·A, where P projects them out."""
    must_span: bool = False
    """If this is set, V's isometries always span the `vectors`. That is needed if the operator
    leads out of their span: the wanted vectors then hold some of them, to cancel their overlap."""

    @property
    def count(self) -> int:
        return len(self.vectors.block) if self.vectors else 0

    @property
    def left_count(self) -> int:
        return len(self.left_vectors.block) if self.left_vectors else 0

    @cached_property
    def rows(self) -> MPO | None:
        """This operator has the conjugated `vectors` as its rows."""
        return self.vectors and as_rows(self.vectors)

    @cached_property
    def left_rows(self) -> MPO | None:
        """This operator has the conjugated `left_vectors` as its rows."""
        return self.left_vectors and as_rows(self.left_vectors)

    @cached_property
    def isometries(self) -> dict[bool, Isometries]:
        """These span the `vectors`. The key says whether the chain is mirrored."""
        assert self.vectors
        exact = Truncation(la.rounding(self.vectors.block))
        return {x: shift_to_end(self.vectors.orient(x), exact).left for x in (False, True)}

    @property
    def environments(self) -> dict[str, Sandwich]:
        """A problem adds these to its own, to have the overlaps of V with the `vectors`."""
        return {DEFLATION: Sandwich(self.rows, None, V_SIDE)} if self.rows else {}


NO_DEFLATION = Deflation()


def deflate(
    solve: Callable[..., Solved], operators: Operators, slack: float, hermitian: bool = False
) -> Callable[..., Solved]:
    """Wrap a local solver so that it works in the complement of any deflation vectors.

    `solve` takes a linear map and then rows in the space of its columns. Overlaps below `slack`
    are let pass, since truncation brings as much. A `hermitian` map is restricted on both sides.
    """
    right, left = operators.get(DEFLATION), operators.get(LEFT_DEFLATION)
    if not (right or left):
        return solve
    right_columns = right.transpose_matrix().conj() * 2.0**right.exponent if right else None
    left_columns = left.transpose_matrix().T if left else None

    def solve_restricted(op: EffectiveOperator, guess: Array, *others: Array) -> Solved:
        rounding, rows, cols = la.rounding(guess), None, None
        if right_columns is not None:
            columns = right_columns[tn.entries(op.spaces[1])]
            cols = Complement.find(columns, slack or rounding, len(guess))
        if left_columns is not None:
            rows = Complement.find(left_columns[tn.entries(op.spaces[0])], rounding, 0)
        if not (rows or cols):
            return solve(op, guess, *others)
        packed = (cols.pack(x) if cols else x for x in (guess, *others))
        values, V, U, report = solve(Restricted(op, cols if hermitian else rows, cols), *packed)
        V, U = cols.unpack(V) if cols else V, rows.unpack(U) if rows else U
        return Solved(values, V, V if hermitian else U, report)

    return solve_restricted
