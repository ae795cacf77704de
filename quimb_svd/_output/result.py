"""What the solvers return, and how it is saved."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import quimb.tensor as qtn

from .._core.networks import find_definite_totals
from .._core.run import Record
from .._core.tensors import Array
from .._input.arrays import is_foreign, to_library_of
from .._input.charge import Charge, as_charge
from .._input.cores import Layout
from .._input.names import public
from . import display, files, plots
from .block_mps import BlockMPS, to_canonical_mps
from .formats import decode_result, encode_result
from .low_rank import low_rank


@public
class ConvergenceWarning(UserWarning):
    """A result is less accurate than was asked for. The text says what to change."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What singular triplets and eigenpairs have in common."""

    kind: ClassVar[str]

    V: BlockMPS
    residuals: Array
    residual: float
    converged: bool
    message: str
    history: list[Record]
    which: str
    tol: float
    evidence: str
    value_errors: Array
    resolved: Array
    # A file stores each field under its name, so the private ones keep theirs too.
    _blurred: bool
    """It is True if the values may have far fewer digits than the tolerance suggests."""
    _fingerprint: str
    _probes: np.ndarray
    """These two recognize the operator: exactly, and up to rounding."""
    _searched: bool
    _sector: list[dict[str, Any]]
    _conserved: Sequence[dict[str, Any]]
    _excluded: int
    """This is the number of `orthogonal_to` vectors."""
    _index_names: list[str]

    @property
    def sector(self) -> list[Charge] | None:
        """The charges that were asked for."""
        return [as_charge(x, Layout.of(self.V).sites) for x in self._sector] or None

    @property
    def charges(self) -> list[list[Charge]]:
        """For each vector of V, the definite charges that it has.

        They are those of `sector`, or else those that were read off a Hermitian sum of local
        terms. Each list can be passed as a `sector`.
        """
        sites, entries = Layout.of(self.V).sites, self._sector or self._conserved
        return [
            [as_charge(x | {"total": t}, sites) for x, t in zip(entries, totals) if t is not None]
            for totals in self._totals
        ]

    @property
    def _totals(self) -> list[list[float | None]]:
        """Return for each vector and each charge its total, if that is definite."""
        if self._sector or not self._conserved:
            return [[x["total"] for x in self._sector]] * self.V.k
        mps, _ = to_canonical_mps(self.V)
        columns = [find_definite_totals(mps, x["onsite"], x["modulo"]) for x in self._conserved]
        return [[*row] for row in zip(*columns)]

    def to_mpo(self, inverse: bool = False) -> qtn.MatrixProductOperator:
        """The approximation of rank k, ``U diag(s) Vᴴ`` or ``V diag(w) Vᴴ``, or its pseudoinverse.

        Parameters
        ----------
        inverse : bool
            Whether to return ``V diag(1 / s) Uᴴ``. It is refused if a value may be zero.

        Returns
        -------
        MatrixProductOperator
            On the operator's own sites and index names. Its bonds are those of U times those of V,
            or what the size of the matrix allows if that is less.
        """
        return low_rank(self, inverse)

    @property
    def _warns(self) -> bool:
        return not self.converged or self.evidence == "doubtful" or self._blurred

    def __reduce__(self) -> tuple:
        """A pickle holds the bytes of a saved file, and names only `quimb_svd.load`."""
        example = to_library_of(np.zeros(0), self.residuals) if is_foreign(self.residuals) else None
        return load, (files.to_bytes(encode_result(self)),), example

    def __setstate__(self, example: Array) -> None:
        """Put the arrays of an unpickled result back in the library and on the device of this."""
        for name, value in vars(self).items():
            if isinstance(value, BlockMPS):
                value.apply_to_arrays(lambda x: to_library_of(x, example))
            elif isinstance(value, np.ndarray) and name != "_probes":
                vars(self)[name] = to_library_of(value, example)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a versioned ``.npz`` file, atomically and without pickle.

        Parameters
        ----------
        path : str or path
            Used as it is: no suffix is added. `quimb_svd.load` reads it back.
        """
        files.write(path, encode_result(self))

    def plot(self) -> Any:
        """Draw the values with their errors and charges, their way there, and the bond sizes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw_result(self)

    def __repr__(self) -> str:
        return display.as_text(display.make_result_view(self))

    def _repr_html_(self) -> str:
        return display.as_html(display.make_result_view(self))


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SVDResult(Result):
    """Singular triplets, with ``A V = U diag(s)``. It unpacks as ``U, s, V``.

    Attributes
    ----------
    s : array
        The k values: descending for ``which="LM"``, ascending for ``"SM"``.
    log_s : array
        Their natural logarithms, right even where `s` leaves the floating-point range.
    U, V : BlockMPS
        Orthonormal left and right vectors. V holds kets: it is not Vᴴ.
    residuals : array
        For each triplet, ``sqrt(‖A v − s u‖² + ‖Aᴴ u − s v‖²)`` of the vectors returned. It is
        exact where that is cheap, and otherwise right to a tenth.
    residual : float
        ``‖residuals‖ / ‖s‖``. For ``"SM"``, over an estimate of the largest singular value.
    converged : bool
        Whether ``residual <= tol``, and each value's error is within `tol` times that value or is
        rounding. It shows that these are singular triplets, and not that they are the extreme ones.
    evidence : {"proven", "confirmed", "doubtful", "unchecked"}
        Why to believe that they are. "proven": by a certificate. "confirmed": independent checks
        agree. "doubtful": they do not, or the run did not get that far; this warns. "unchecked":
        the search was off, or the file is older than this field.
    value_errors : array
        An estimate of each value's absolute error, unless a better vector has eluded the search.
    certified : int
        How many leading values are proven to be the largest. Always 0 for ``"SM"``.
    resolved : array of bool
        False for a value that is no larger than its error, or that lacks digits since it is right
        only to rounding.
    message : str
        Why the run stopped, and what to change.
    history : list of records
        One for each half sweep, which is what quimb and the solver classes call a sweep. Each has
        `values`, `bonds`, `discarded`, `residual`, `measured` and `seconds`.
    which : str
    tol : float
        As asked for. It is infinite if the residual was not tested.
    """

    kind = "svd"

    s: Array
    log_s: Array
    U: BlockMPS
    certified: int

    def __iter__(self) -> Iterator[Any]:
        return iter((self.U, self.s, self.V))


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EigenResult(Result):
    """Eigenpairs, with ``H V = V diag(w)``. It unpacks as ``w, V``.

    Attributes
    ----------
    w : array
        The k eigenvalues: ascending for ``which="SA"``, descending for ``"LA"``.
    V : BlockMPS
        Orthonormal eigenvectors.
    residuals : array
        For each pair, ``‖H v − w v‖`` of the vector returned.
    residual : float
        ``‖residuals‖`` over the larger of ``‖w‖`` and an estimate of the norm of H.
    sigma : float or None
        As asked for. With it, `which` is "nearest", and the nearest value comes first.
    converged, evidence, value_errors, resolved, message, history, which, tol
        As in `SVDResult`.
    """

    kind = "eigen"

    w: Array
    sigma: float | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.w, self.V))


@public
def load(path: str | os.PathLike | bytes) -> Any:
    """Read a saved result, or the best so far from a checkpoint.

    Parameters
    ----------
    path : str, path or bytes
        The file, or the bytes that it holds.

    Returns
    -------
    SVDResult or EigenResult
        Its arrays are NumPy's, whatever they were when saved.

    Raises
    ------
    ValueError
        If the file is damaged, or was written in a newer format.
    """
    return build_result(files.read(path), path)


def build_result(contents: files.Contents, path: str | os.PathLike | bytes) -> Any:
    """Return the result that a file holds. `path` is for the error, if its contents do not fit."""
    try:
        kinds = {cls.kind: cls for cls in (SVDResult, EigenResult)}
        return kinds[contents.header["kind"]](**decode_result(contents))
    except files.DAMAGE as error:
        raise files.make_damage_error(path) from error
