"""Make quimb's own sums and products of MPOs carry the marks of both operands.

A sum in quimb takes nothing but the arrays from its right term. So after ``H += A`` the padding,
sector or error of A would be lost, whatever the class of A. A product keeps all tags, but it has
another shape than its factors, and may be far smaller than their errors.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .given import Given, read_given
from .marks import Marks, has_marks, write_marks

SUMS = "__add__", "__sub__", "__iadd__", "__isub__", "add_MPO", "add_MPO_"
PRODUCTS = "apply", "apply_", "dot"


def wrap_quimb_arithmetic() -> None:
    """Wrap those methods of quimb's MPO. Only tags change, and only if an operand has marks."""
    for names, merge in (SUMS, _merge_terms), (PRODUCTS, _merge_factors):
        for name in set(names) & set(dir(qtn.MatrixProductOperator)):  # quimb 1.13 has no apply_
            method = getattr(qtn.MatrixProductOperator, name)
            setattr(qtn.MatrixProductOperator, name, _carry_marks(method, merge))


def _carry_marks(method: Callable, merge: Callable[[Given, Given], Given]) -> Callable:
    @functools.wraps(method)
    def call_with_marks(self: Any, other: Any, *args: Any, **kwargs: Any) -> Any:
        operands = self, other
        if not (isinstance(other, qtn.MatrixProductOperator) and any(map(has_marks, operands))):
            return method(self, other, *args, **kwargs)
        merged = merge(*map(read_given, operands))  # first, since the method may work in place
        result = method(self, other, *args, **kwargs)
        write_marks(result, Marks())  # those that quimb has copied may contradict each other
        return read_given(result).with_marks_of([merged]).mark(result)

    return call_with_marks


def _merge_terms(A: Given, B: Given) -> Given:
    """Return A with the marks of A + B."""
    return A.with_marks_of([A, B])


def _merge_factors(A: Given, B: Given) -> Given:
    """Return A with the marks of AB. The error of each factor grows by the norm of the other."""
    padding = A.padding or B.padding
    if A.padding and B.padding:
        if A.padding[1] != B.padding[0]:
            raise ValueError(
                f"The factors were padded from the shapes {A.padding} and {B.padding}, which "
                "cannot be multiplied. Convert matrices whose inner sizes agree."
            )
        padding = A.padding[0], B.padding[1]
    errors = [x.log_error + y.log_norm() for x, y in ((A, B), (B, A)) if x.log_error > -math.inf]
    merged = A.with_marks_of([x._replace(padding=padding) for x in (A, B)])
    return merged._replace(log_error=float(np.logaddexp2.reduce(errors)))
