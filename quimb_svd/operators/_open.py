"""Open systems: from a Hamiltonian and its jumps to a generator, and from a vector to a state."""

import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import quimb.tensor as qtn
import scipy.sparse

from .._core.networks import MPO
from .._core.prepare import hermiticity, multiply_cores, spread
from .._core.tensors import linalg as la
from .._core.tensors import memory
from .._input.arrays import find_example_array, read_finite
from .._input.cores import Layout, read_state_cores
from .._input.given import Given, OperatorLike, Summand, add_given, find_site_names, read_given
from .._input.operator import read_operator

CLEARLY = 0.01
"""From this relative error on, a Hamiltonian is not Hermitian, and a matrix is no state."""
LIST_OF_JUMPS = "Give a list of jumps, each (site, matrix) or an MPO: [jump] for a single one."


def lindbladian(H: OperatorLike | None, jumps: Iterable[Any]) -> qtn.MatrixProductOperator:
    """The generator ``−i[H, ρ] + Σ (J ρ Jᴴ − {JᴴJ, ρ} / 2)`` of a master equation.

    Its steady states are its null vectors: ``svds(L, k=1, which="SM")`` finds one.

    Parameters
    ----------
    H : MatrixProductOperator, SparseOperatorBuilder, list of them, or None
        Hermitian. It may be None if a jump is an MPO, which then gives the sites.
    jumps : iterable
        Each is ``(site, matrix)``, or an operator in any form that `H` may have. Multiply it by
        the square root of its rate. If there is a builder, a site is named as it is there.

    Returns
    -------
    MatrixProductOperator
        On sites of size d², where ρ[i, j] has the index d i + j. `density_matrix` undoes that.

    Examples
    --------
    >>> decay = [[0, 1], [0, 0]]
    >>> lindbladian(qtn.MPO_ham_heis(3), [(0, decay)]).to_dense().shape
    (64, 64)
    """
    if isinstance(jumps, Summand) or not isinstance(jumps, Iterable) or _is_local(jumps):
        raise TypeError(LIST_OF_JUMPS)
    jumps, hamiltonian = list(jumps), [] if H is None else [_hamiltonian(H)]
    extended = [_square(_jump(x), "A jump") for x in jumps if not _is_local(x)]
    if not (chains := hamiltonian + extended):
        raise ValueError("With H=None nothing gives the sites. Give H, or a jump as an MPO.")
    shapes = {n: shape for x in chains for n, shape in zip(x.layout.sites, x.shapes)}
    local = [_place(x[0], x[1], chains, shapes) for x in jumps if _is_local(x)]
    terms = [term for x in hamiltonian for term in _commutator(x)]
    terms += [term for x in extended + local for term in _dissipator(x)]
    total = add_given(terms)
    if not any(core.imag.any() for core in total.cores):
        total = total._replace(cores=[core.real for core in total.cores])
    return total.to_quimb()


def _is_local(jump: Any) -> bool:
    """Return whether a jump is (site, matrix).

    A builder may name its sites by strings or tuples.
    """
    return isinstance(jump, tuple | list) and len(jump) == 2 and _is_name(jump[0])


def _is_name(site: Any) -> bool:
    parts = site if isinstance(site, tuple) and site else ()
    return all(map(_is_name, parts)) if parts else isinstance(site, numbers.Number | str)


def _jump(jump: Any) -> Given:
    if not isinstance(jump, Summand | list | tuple):
        raise TypeError(f"A jump is of type {type(jump).__name__}. {LIST_OF_JUMPS}")
    if isinstance(jump, list | tuple) and any(np.ndim(x) for x in jump if hasattr(x, "ndim")):
        raise TypeError(f"A jump has a matrix without one site before it. {LIST_OF_JUMPS}")
    return read_given(jump)


def _square(given: Given, name: str) -> Given:
    if not given.is_square:
        raise ValueError(f"{name} has sites that are not square. Give an operator on one space.")
    if given.sector:
        raise ValueError(
            f"{name} has a sector, which a generator cannot keep. Build it with no sector, and "
            "give the solver a sector of the generator's own sites."
        )
    if given.padding:
        raise ValueError(f"{name} was padded, which would add states. Convert it without pad=True.")
    return given


def _hamiltonian(H: Any) -> Given:
    given = _square(read_given(H), "H")
    mpo = read_operator(given, on_host=True).mpo
    if (size := hermiticity.measure_asymmetry(mpo, CLEARLY)) > CLEARLY:
        raise ValueError(
            f"H is not Hermitian: H − Hᴴ is about {size:.1e} of H. Add any missing conjugate "
            "terms, and give losses as jumps."
        )
    return given


def _place(
    site: Any, matrix: Any, chains: list[Given], shapes: dict[int, tuple[int, int]]
) -> Given:
    """Return a jump on one site, as a term that lacks the other sites."""
    if names := find_site_names(chains):
        if site not in names:
            raise ValueError(
                f"A jump is on site {site!r}, which the builder lacks. Name one of its "
                f"hilbert_space.sites, such as {names[0]!r}."
            )
        site = names.index(site)
    if isinstance(site, bool) or not isinstance(site, numbers.Integral) or int(site) not in shapes:
        raise ValueError(
            f"A jump is on site {site!r}, which the chain lacks. Choose one of its sites, from "
            f"{min(shapes)} to {max(shapes)}. Give a matrix on one site, or an MPO on several."
        )
    name, shape = f"The jump on site {site}", shapes[int(site)]
    matrix = read_finite(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, name)
    if matrix.shape != shape:
        raise ValueError(
            f"{name} has the shape {matrix.shape}. Give a matrix of shape {shape}, or an MPO for "
            "a jump on several sites."
        )
    return Given([matrix[None, :, :, None]], chains[0].layout._replace(sites=(int(site),)))


def _commutator(H: Given) -> Iterator[Given]:
    units = _units(H)
    yield H._replace(cores=_sandwich(-1j, H.cores, units))
    yield H._replace(cores=_sandwich(1j, units, H.cores))


def _dissipator(J: Given) -> Iterator[Given]:
    memory.require(
        16.0 * sum(core.size**2 for core in J.cores),
        f"With a jump of bond {max(map(len, J.cores))}, which is squared, the generator",
        "Give the jump with a lower bond",
    )
    adjoint, units = [x.conj().swapaxes(1, 2) for x in J.cores], _units(J)
    losses = multiply_cores(adjoint, J.cores)
    if max(J.log_error, J.log_rounding) > -math.inf:
        gain = J.log_norm() + 1  # J is a factor twice
        J = J._replace(log_error=J.log_error + gain, log_rounding=J.log_rounding + gain)
    for weight, before, after in (
        (1, J.cores, adjoint),
        (-0.5, losses, units),
        (-0.5, units, losses),
    ):
        yield J._replace(cores=_sandwich(weight, before, after), exponent=2 * J.exponent)


def _units(given: Given) -> list[np.ndarray]:
    return [np.eye(core.shape[1], dtype=core.dtype)[None, :, :, None] for core in given.cores]


def _sandwich(weight: complex, A: list[np.ndarray], B: list[np.ndarray]) -> list[np.ndarray]:
    """Return the cores of ρ → weight · A ρ B."""
    first, *others = (np.kron(a, b.swapaxes(1, 2)) for a, b in zip(A, B))
    return [weight * first, *others]


def density_matrix(vector: qtn.MatrixProductState) -> qtn.MatrixProductOperator:
    """The matrix that a vector on the sites of a `lindbladian` stands for, with trace 1.

    Parameters
    ----------
    vector : MatrixProductState
        On sites of size d², such as ``result.V.vector(0)``. Its norm and phase do not matter.

    Returns
    -------
    MatrixProductOperator
        The mean of a matrix `O` on a site is ``rho.gate_upper(O, site).trace()``.

    Warns
    -----
    UserWarning
        If the matrix is clearly no state: it is not Hermitian, or its purity exceeds 1.

    Examples
    --------
    >>> density_matrix(qtn.MPS_product_state([np.array([3.0, 0, 0, 1])])).to_dense()
    array([[0.75, 0.  ],
           [0.  , 0.25]])
    """
    if not isinstance(vector, qtn.MatrixProductState) or hasattr(vector, "block_ind"):
        raise TypeError(
            f"Expected one MatrixProductState, not {type(vector).__name__}. From a result, pass "
            "result.V.vector(0)."
        )
    cores = read_state_cores(vector)
    if any(math.isqrt(size := core.shape[1]) ** 2 != size for core in cores):
        raise ValueError(
            f"The vector has a site of size {size}, which is no square. Give a vector on the sites "
            "of a lindbladian. For a pure state psi, use psi.partial_trace_to_mpo(psi.sites)."
        )
    dtype = cores[0].dtype
    mpo = MPO([la.to_double(x).reshape(len(x), *[math.isqrt(x.shape[1])] * 2, -1) for x in cores])
    (mean,), exponent = mpo.constant
    log_trace = exponent + math.log2(abs(mean)) + math.log2(mpo.shape[0]) if mean else -math.inf
    log_norm = float(mpo.frobenius.log()[0]) / math.log(2)
    if log_trace <= log_norm + math.log2(np.finfo(dtype).eps) / 2:
        raise ValueError(
            "The vector has no trace, so it stands for no state. Give a null vector of the "
            "lindbladian, from result.V. If there are several, combine them."
        )
    first, *others = spread(mpo.cores, -log_trace)
    rho = MPO([first * (abs(mean) / mean), *others])
    if (
        2 * (log_norm - log_trace) > math.log2(1 + CLEARLY)
        or hermiticity.measure_frobenius_asymmetry(rho) > CLEARLY
    ):
        warnings.warn(
            "This is no density matrix: it is not Hermitian, or its purity exceeds 1. See with k=2 "
            "whether there are several steady states, which the vector may mix.",
            stacklevel=2,
        )
    cores = [core.astype(dtype) for core in rho.cores]
    return Given(cores, Layout.of(vector), example=find_example_array(vector)).to_quimb()
