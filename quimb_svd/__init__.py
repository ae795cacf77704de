"""Extreme singular values and vectors of quimb matrix product operators."""

from . import operators
from ._api.dmrg import DMRG, DMRG1, DMRG2
from ._api.dmrgsvd import DMRGSVD, DMRGSVD1, DMRGSVD2
from ._api.functions import eigsh, svds
from ._api.norms import cond, norm
from ._api.scans import pseudospectrum, scan
from ._core.run import Record
from ._input.charge import Charge
from ._input.quimb_arithmetic import wrap_quimb_arithmetic as _wrap_quimb_arithmetic
from ._output.block_mps import BlockMPS
from ._output.result import ConvergenceWarning, EigenResult, SVDResult, load
from ._output.scans import Pseudospectrum, Scan

_wrap_quimb_arithmetic()

__version__ = "0.1.0"
__all__ = [
    "DMRG",
    "DMRG1",
    "DMRG2",
    "DMRGSVD",
    "DMRGSVD1",
    "DMRGSVD2",
    "BlockMPS",
    "Charge",
    "ConvergenceWarning",
    "EigenResult",
    "Pseudospectrum",
    "Record",
    "SVDResult",
    "Scan",
    "cond",
    "eigsh",
    "load",
    "norm",
    "operators",
    "pseudospectrum",
    "scan",
    "svds",
]
