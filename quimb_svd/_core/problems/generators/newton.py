"""Gauss–Newton steps towards null vectors, which change all tensors at once.

Where only the ends of a chain are damped, sweeps must carry each change through it as if by
diffusion. These steps converge quadratically instead, if the null vectors have a small bond.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg

from ...krylov import SolverOptions
from ...networks import (
    CORE_ROUNDING,
    MPO,
    MPS,
    TangentSpace,
    build_operator,
    canonicalize,
    compress,
)
from ...prepare import minimize_bonds, multiply_cores
from ...sweep import BEST_REDUCTION, Settings, restart_from, stop_after, sweep_until
from ...tensors import Noise, Scaled, Truncation, dot_block, memory
from ...tensors import linalg as la
from ..normal_equations import NormalEquations

LARGEST_SPACE, WORK = 4500, 2e11
"""A step may have this many coordinates, and their matrix this many multiplications. That takes
some ten seconds."""
PRODUCT_STEPS, SETTLED = 20, 0.99
"""Towards a product state it takes at most so many steps. It stops once a step leaves this part of
the residual."""
SQUARES, GRADIENT_STEPS = 1e-7, 8
"""Below this relative gradient the matrix of AᴴA has too few digits, and so many conjugate
gradients refine a step. It takes about one for each mode that the matrix hides."""
DAMPING_FACTOR, DAMPING_TRIES = 10, 8
"""The damping rises by this factor until a step helps, but at most so many times. Then it falls by
the same factor."""


def is_affordable(mpo: MPO, bond: int) -> bool:
    """Return whether a step at this bond fits in the time and the memory."""
    dims, channels = np.array([(core.shape[2], len(core) ** 2) for core in mpo.cores], float).T
    sizes = (dims * bond**2).cumsum()
    work = sizes @ (bond * channels * dims) ** 2 + 10 * dims**2 @ channels**3  # The last forms AᴴA.
    numbers = 5 * sizes[-1] * (sizes[-1] + bond**2 * max(dims * channels))
    return bool(sizes[-1] <= LARGEST_SPACE and work <= WORK and memory.fits(16 * numbers))


def take_step(mpo: MPO, V: MPS, rule: Truncation, noise: Noise) -> MPS:
    """Minimize ‖AV‖ in the tangent space, keeping the overlaps with V itself. Blocks are last.

    Keeping the trace instead would favour mixed states, whose norm is small, over the steady one.
    The step is not damped, and may raise the residual. That takes it out of the false minima in
    which an error hides in the slow modes. A sweep comes first, to bring new directions and to mend
    what the last step's truncation broke.
    """
    problem = NormalEquations(mpo)
    settings = Settings(
        rule, SolverOptions(rule.delta, BEST_REDUCTION), expansion=2, overshoot=True
    )
    state, _ = sweep_until(
        problem, restart_from(problem, [V], noise), stop_after(2, settings), noise
    )
    space, gram = _form_normal_matrix(mpo, V := compress(state.V, rule))
    x = space.to_coordinates(V)
    gradients, basis, mean = gram @ x, la.orthonormalize(x), abs(gram.diagonal()).mean()
    # A penalty only mixes the columns of the solution, which does not change their span.
    gram += mean * basis @ la.dag(basis)
    inverse = la.invert_positive(gram)
    if la.norm(gradients) > SQUARES * mean:
        x -= inverse(gradients.T).T
    else:
        penalty = mean**0.5 * basis
        x -= np.transpose([_solve_step_exactly(mpo, space, y, penalty, inverse) for y in x.T])
    W = compress(space.to_vectors(la.orthonormalize(x)), rule).like(V.block)
    return W.with_rows(la.orthonormalize(W.rows.T).T)


def _solve_step_exactly(
    mpo: MPO, space: TangentSpace, x: np.ndarray, penalty: np.ndarray, inverse: Callable
) -> np.ndarray:
    """Return the step from the coordinates x, by conjugate gradients in which A and Aᴴ act in turn.

    In the matrix of AᴴA, rounding hides the modes that are slower than 1e-8 of the fastest. So its
    `inverse` serves only as the preconditioner.
    """

    def apply_normal(y: np.ndarray) -> np.ndarray:
        applied = _apply(mpo, space.to_vectors(y[:, None]))
        left, carry = canonicalize(applied.left)  # The terms of A·v must cancel before Aᴴ acts.
        applied = MPS(left, dot_block(carry, applied.block), [])
        return space.to_coordinates(_apply(mpo.adjoint, applied))[:, 0]

    def as_operator(apply: Callable) -> Any:
        return scipy.sparse.linalg.LinearOperator((len(x), len(x)), apply, dtype=x.dtype)

    matrix = as_operator(lambda y: apply_normal(y) + penalty @ (la.dag(penalty) @ y))
    preconditioner = as_operator(lambda y: inverse(y[None])[0])
    steps = [np.zeros_like(x)]
    # Beside further null vectors a direction may have no curvature. The step before it then stands.
    with np.errstate(divide="raise", invalid="raise"), contextlib.suppress(FloatingPointError):
        scipy.sparse.linalg.cg(
            matrix,
            apply_normal(x),
            rtol=1e-14,
            maxiter=GRADIENT_STEPS,
            M=preconditioner,
            callback=lambda step: steps.append(step.copy()),
        )
    return steps[-1]


def _apply(mpo: MPO, V: MPS) -> MPS:
    """Return A·v for one vector, in units of ``2**mpo.exponent``.

    Its tensors are not isometries.
    """
    column = [x[:, :, None] for x in (*V.left, V.block[0])]
    *left, last = (x[:, :, 0] for x in multiply_cores([*map(la.to_double, mpo.cores)], column))
    return MPS(left, last[None], [])


def find_best_product(mpo: MPO, V: MPS, enough: float) -> MPS:
    """Return a product state near V at which ‖Av‖ is least, by Levenberg–Marquardt steps.

    `enough` is in units of ``2**mpo.exponent``.
    """
    best = compress(V.first(1), Truncation(0.0, 1)).map(la.to_double)
    best, damping = best.with_rows(la.normalize_rows(best.rows)), 1.0
    least = measure_residual(mpo, best)
    for _ in range(PRODUCT_STEPS):
        space, gram = _form_normal_matrix(mpo, best)
        x = space.to_coordinates(best)
        # The residual on the other sites would hold back every change, so it is taken off.
        hessian = gram - least**2 * np.eye(len(x))
        gradient, mean = hessian @ x, abs(gram.diagonal()).mean()
        levels, modes = la.eigh(hessian + (mean * x - gradient) @ la.dag(x) - x @ la.dag(gradient))
        for _ in range(DAMPING_TRIES):
            step = modes @ ((la.dag(modes) @ gradient)[:, 0] / (abs(levels) + damping * least**2))
            trial = space.to_product(x[:, 0] - step)
            if (value := measure_residual(mpo, trial)) < least:
                break
            damping *= DAMPING_FACTOR
        best, least, before, damping = trial, value, least, damping / DAMPING_FACTOR
        if not enough < least < SETTLED * before:
            break
    return best.like(V.block)


def measure_residual(mpo: MPO, V: MPS) -> float:
    """Return ‖AV‖, in units of ``2**mpo.exponent``."""
    op = build_operator(mpo, None, V)
    return la.length(Scaled(la.row_norms(op(V.rows)), op.exponent).at(mpo.exponent))


def find_lowest_tangents(mpo: MPO, V: MPS, k: int) -> MPS:
    """Return the k vectors in the tangent space at V for which ‖Av‖ is least."""
    space, gram = _form_normal_matrix(mpo, V)
    return space.to_vectors(la.eigh_lowest(gram, k)[1][:, :k]).like(V.block)


def _form_normal_matrix(mpo: MPO, V: MPS) -> tuple[TangentSpace, np.ndarray]:
    """Return the tangent space at V, and the dense matrix of AᴴA in it."""
    space = TangentSpace(V.map(la.to_double))
    lower = np.tril(space.project(_form_gram_operator(mpo)))
    return space, lower + la.dag(np.tril(lower, -1))


def _form_gram_operator(mpo: MPO) -> MPO:
    """Return AᴴA in double precision. It has only half the digits of A's small values."""
    if "gram" not in mpo.cache:
        cores = multiply_cores(*([*map(la.to_double, x.cores)] for x in (mpo.adjoint, mpo)))
        mpo.cache["gram"] = MPO(minimize_bonds(cores, CORE_ROUNDING), 2 * mpo.exponent)
    return mpo.cache["gram"]
