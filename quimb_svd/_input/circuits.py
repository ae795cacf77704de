"""The operator of a quimb circuit, multiplied out from its list of gates.

quimb's ``get_uni`` does a swap by renaming an index, and has no tensor for an idle qubit.
"""

import math
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.networks import CORE_ROUNDING, MPO
from .._core.prepare import (
    add_terms,
    balance,
    form_direct_sum,
    level_channels,
    minimize_bonds,
    multiply_cores,
    split_dense,
    spread,
)
from .._core.tensors import linalg as la
from .._core.tensors import memory
from .arrays import read_finite
from .checks import check_length

FREE_BOND = 16
"""Dependent channels are dropped only once a bond is beyond this."""
GROWTH = 4
"""It must also have grown by this factor. A smaller one takes more passes, and a larger
one dearer ones."""
ONE, CONTROL = np.eye(2)[None, :, :, None], np.diag([0.0, 1])[None, :, :, None]


def read(circuit: Any) -> tuple[list[np.ndarray], float]:
    """Return the cores of the product of a circuit's gates, and log2 of about their rounding."""
    if isinstance(circuit, qtn.CircuitPermMPS):
        raise TypeError(
            "A CircuitPermMPS records its gates on qubits that it has moved. Apply them to a plain "
            "qtn.Circuit."
        )
    check_length(circuit.N, "The circuit")
    cores, bond = [ONE] * circuit.N, 1
    for gate in circuit.gates:
        first, factor = _split_gate(gate)
        span = slice(first, first + len(factor))
        memory.require(
            2 * sum(16 * x.size * y.size // 4 for x, y in zip(factor, cores[span])),
            f"The circuit's operator, which has reached a bond of {bond},",
            "Give a shallower circuit, or order the qubits so that its gates are shorter",
        )
        cores[span] = multiply_cores(factor, cores[span])
        if max(map(len, cores[span])) > max(FREE_BOND, GROWTH * bond - 1):
            bond = max(map(len, cores := _reduce(cores)))
    return _reduce(cores), math.log2(CORE_ROUNDING)


def _reduce(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Drop the dependent channels. A compression would lose a gate that has many controls."""
    # The first step finds exact relations in any gauge, and the second those that rounding blurs.
    cores = add_terms([dict(enumerate(cores))], [(2, 2)] * len(cores), la.eps(ONE)).cores
    level = level_channels(MPO(*balance(cores)))
    # With a finer threshold, a circuit times its inverse would keep bonds.
    return spread(minimize_bonds(level[0], CORE_ROUNDING), level[1]) if level else cores


def _split_gate(gate: Any) -> tuple[int, list[np.ndarray]]:
    """Return the first qubit of a gate, and its cores from there to its last."""
    targets, controls, array = gate.qubits, gate.controls or (), gate.array
    array = read_finite(array.data if isinstance(array, qtn.array_ops.PArray) else array, "A gate")
    count, order = len(targets), np.argsort(targets)
    matrix = (
        array.reshape([2] * 2 * count).transpose(*order, *(order + count)).reshape(2**count, -1)
    )
    matrix = matrix if matrix.imag.any() else matrix.real
    if controls:  # it is I + P ⊗ (U − I), where P asks for all controls to be set
        matrix = matrix - np.eye(len(matrix))
    term = dict(zip(sorted(targets), split_dense(matrix, [2] * count, [2] * count, 0.0).cores))
    first, last = min((*targets, *controls)), max((*targets, *controls))
    shapes = [(2, 2)] * (last - first + 1)
    cores = form_direct_sum([{n - first: x for n, x in term.items()}], shapes)
    if not controls:
        return first, cores
    projector = [CONTROL if n in controls else ONE for n in range(first, last + 1)]
    return first, form_direct_sum(
        [{0: ONE}, dict(enumerate(multiply_cores(projector, cores)))], shapes
    )
