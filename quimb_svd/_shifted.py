"""An operator plus a multiple of the identity."""

import numpy as np
import quimb.tensor as qtn

from ._input.arrays import example_array, to_library_of
from ._input.cores import operator_cores, with_exponent
from .operators._cores import from_cores


def shifted(A: qtn.MatrixProductOperator, sign: int, z: complex) -> qtn.MatrixProductOperator:
    """z + sign · A, exactly, on the sites of A. quimb's sum needs cores with no exponent."""
    cores = operator_cores(A)
    if any(core.shape[1] != core.shape[2] for core in cores):
        raise ValueError("A shift needs an operator with square sites. Use svds for any other.")
    cores = with_exponent(cores, float(A.exponent))
    units = [np.eye(core.shape[1], dtype=core.dtype)[None, :, :, None] for core in cores]
    units[0] = (z if z.imag else z.real) * units[0]
    cores = operator_cores(from_cores(units) + from_cores([sign * cores[0], *cores[1:]]))
    bonds, example, shifted = [qtn.rand_uuid() for _ in range(len(cores) + 1)], example_array(A), []
    for n, (site, core) in enumerate(zip(A.gen_sites_present(), cores)):
        inds = bonds[n], A.upper_ind(site), A.lower_ind(site), bonds[n + 1]
        shifted.append(qtn.Tensor(to_library_of(core, example), inds, A.site_tag(site)))
    return qtn.TensorNetwork(shifted).isel({bonds[0]: 0, bonds[-1]: 0}).view_like(A, cyclic=False)
