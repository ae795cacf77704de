"""What the solvers return, and how it is saved."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

import autoray as ar
import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPS, definite_totals
from .._core.runs import Record
from .._core.tensors import Array
from .._core.tensors import linalg as la
from .._input.charge import Charge, as_charge
from .._input.cores import Layout
from .._input.fingerprint import PROBES
from . import display, files, plots
from .block_mps import BlockMPS, block_cores, block_mps, canonical_mps
from .low_rank import low_rank

LONGEST = 10**7
"""The length of a saved chain. quimb visits every site of it, even those with no tensor."""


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
    _blurred: bool
    """Whether the values may have far fewer digits than the tolerance suggests."""
    _fingerprint: str
    _probes: np.ndarray
    _searched: bool
    _sector: list[dict[str, Any]]
    _conserved: Sequence[dict[str, Any]]
    _excluded: int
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
        """For each vector and each charge, its total if that is definite."""
        if self._sector or not self._conserved:
            return [[x["total"] for x in self._sector]] * self.V.k
        mps, _ = canonical_mps(self.V)
        columns = [definite_totals(mps, x["onsite"], x["modulo"]) for x in self._conserved]
        return [[*row] for row in zip(*columns)]

    def to_mpo(self, inverse: bool = False) -> qtn.MatrixProductOperator:
        """The approximation of rank k, ``U diag(s) Vᴴ`` or ``V diag(w) Vᴴ``, or its pseudoinverse.

        Parameters
        ----------
        inverse : bool
            Whether to return ``V diag(1 / s) Uᴴ``. Every value must be `resolved`.

        Returns
        -------
        MatrixProductOperator
            On the operator's own sites and index names. Its bonds are those of U times those of V.
        """
        return low_rank(self, inverse)

    @property
    def _warns(self) -> bool:
        return not self.converged or self.evidence == "doubtful" or self._blurred

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_upgraded(state))

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a versioned ``.npz`` file, atomically and without pickle.

        Parameters
        ----------
        path : str or path
            Used as it is: no suffix is added. `quimb_svd.load` reads it back.
        """
        header: dict[str, Any] = {"kind": self.kind, "plain": {}, "blocks": {}}
        arrays: dict[str, Any] = {}
        for name in (x.name for x in fields(self)):
            value = getattr(self, name)
            if isinstance(value, BlockMPS):
                mps = block_cores(value)
                arrays |= {f"{name}.{n}": core for n, core in enumerate(mps.tensors)}
                header["blocks"][name] = Layout.of(value)._asdict() | {
                    "position": len(mps.left),
                    "site_ind_id": value.site_ind_id,
                    "exponent": float(value.exponent),
                }
            elif name == "history":
                header[name] = [asdict(r) | {"values": r.values.tolist()} for r in value]
            elif isinstance(value, str | int | float | None):
                header["plain"][name] = value
            elif isinstance(value, Sequence):
                header["plain"][name] = list(value)
            else:
                arrays[name] = ar.to_numpy(value)
        files.write(path, header, arrays)

    def plot(self) -> Any:
        """Draw the values with their errors and charges, their way there, and the bond sizes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.result_figure(self)

    def __repr__(self) -> str:
        return display.as_text(display.result_view(self))

    def _repr_html_(self) -> str:
        return display.as_html(display.result_view(self))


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
        Whether ``residual <= tol``. It shows that these are singular triplets, and not that they
        are the extreme ones.
    evidence : {"proven", "confirmed", "doubtful", "unchecked"}
        Why to believe that they are. "proven": by a certificate. "confirmed": independent checks
        agree. "doubtful": they do not, or the run did not get that far; this warns. "unchecked":
        the search was off, or the file is older than this field.
    value_errors : array
        An estimate of each value's absolute error, given that it is the right one.
    certified : int
        How many leading values are proven to be the largest. Always 0 for ``"SM"``.
    resolved : array of bool
        Which values exceed both their residual and rounding. The others may be zero.
    message : str
        Why the run stopped, and what to change.
    history : list of records
        One for each half sweep, which is what quimb and the solver classes call a sweep. Each has
        `values`, `bonds`, `discarded`, `residual`, `measured` and `seconds`.
    which : str
    tol : float
        As asked for.
    """

    kind = "svd"

    s: Array
    log_s: Array
    U: BlockMPS
    certified: int

    def __iter__(self) -> Iterator[Any]:
        return iter((self.U, self.s, self.V))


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


def _upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Fill in what format 1 lacks. A value errs by at most its residual, and by rounding."""
    if "evidence" in content:
        return content
    values, residuals = (
        abs(la.host(content.get("s", content.get("w")))),
        la.host(content["residuals"]),
    )
    norm = la.length(residuals) / content["residual"] if content["residual"] else values.max()
    errors = (residuals + 10 * la.eps(values) * norm).astype(values.dtype)
    added = {"evidence": "unchecked", "value_errors": errors, "resolved": values > errors}
    asked = {"_sector": [], "_conserved": [], "_excluded": 0, "_index_names": ["k{}", "b{}"]}
    return added | {"_blurred": False, "_probes": np.zeros(0), **asked} | content


def _check_train(mps: MPS, layout: Layout) -> None:
    shapes = [x.shape for x in (*mps.left, mps.block[0], *mps.right)]
    chained = [1, *(shape[-1] for shape in shapes)] == [*(shape[0] for shape in shapes), 1]
    if not (chained and all(len(shape) == 3 and all(shape) for shape in shapes)):
        raise ValueError("The cores do not form a chain.")
    if any(x.dtype.kind not in "fc" for x in mps.tensors):
        raise ValueError("The cores do not hold numbers.")
    places = [-1, *layout.sites, layout.L]
    if len(shapes) != len(layout.sites) or layout.L > LONGEST or places != sorted(set(places)):
        raise ValueError("The sites do not lie on a chain.")


def load(path: str | os.PathLike) -> Any:
    """Read a saved result, or the best so far from a checkpoint.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    SVDResult or EigenResult
        Its arrays are NumPy's, whatever they were when saved.

    Raises
    ------
    ValueError
        If the file is damaged, or was written in a newer format.
    """
    header, arrays = files.read(path)
    try:
        content = header["plain"] | {n: x for n, x in arrays.items() if "." not in n}
        del content["header"]
        shapes = {
            x.shape for n, x in arrays.items() if "." not in n and n not in ("header", "_probes")
        }
        for name, info in header["blocks"].items():
            cores, n = [arrays[f"{name}.{n}"] for n in range(len(info["sites"]))], info["position"]
            layout = Layout(tuple(info["sites"]), info["L"], info["site_tag_id"])
            mps = MPS(cores[:n], cores[n], cores[n + 1 :])
            _check_train(mps, layout)
            block = content[name] = block_mps(mps, layout)
            shapes.add((len(mps.block),))
            block.site_ind_id, block.exponent = info["site_ind_id"], info["exponent"]
        if len(shapes) > 1 or len({tuple(x["sites"]) for x in header["blocks"].values()}) > 1:
            raise ValueError("The values and the vectors differ in their number or their sites.")
        if np.shape(content.get("_probes", ())) not in ((0,), (PROBES,)):
            raise ValueError("The number of probes is wrong.")
        history = [
            Record(**r | {"values": np.array(r["values"]), "bonds": tuple(r["bonds"])})
            for r in header["history"]
        ]
        kinds = {cls.kind: cls for cls in (SVDResult, EigenResult)}
        return kinds[header["kind"]](history=history, **_upgraded(content))
    except files.DAMAGE as error:
        raise files.damaged(path) from error
