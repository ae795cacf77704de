"""The networks that a script can read off quimb's DMRG."""

from typing import Any

import quimb.tensor as qtn

from .._output.result import EigenResult
from .._solver import Solver


class Networks:
    """The attributes of `DMRG` that hold its results.

    Each is made from the best result when it is read, so later sweeps do not change it.
    """

    ham: qtn.MatrixProductOperator
    _site_ind_id: str
    _solver: Solver

    @property
    def result(self) -> EigenResult:
        """All k pairs so far, with their true residuals and their evidence, as from `eigsh`."""
        return self._solver.result

    @property
    def energy(self) -> float:
        """The best eigenvalue so far: that of `state`."""
        return float(self.result.w[0])

    @property
    def state(self) -> qtn.MatrixProductState:
        """A copy of the best eigenvector so far. It is open, even on a ring."""
        state = self.result.V.vector(0)
        state.site_ind_id = self._site_ind_id
        return state

    @property
    def _k(self) -> qtn.MatrixProductState:
        return _tag(self.state, "_KET")

    @property
    def TN_energy(self) -> qtn.TensorNetwork:
        """The network of the energy, with the tags "_KET", "_HAM" and "_BRA"."""
        return self._around(self.ham.copy())

    @property
    def TN_norm(self) -> qtn.TensorNetwork:
        """The network of the squared norm, with the tags "_KET" and "_BRA"."""
        return self._around()

    def _around(self, *operators: qtn.MatrixProductOperator) -> qtn.TensorNetwork:
        layers = _tag(self.state.H, "_BRA"), *operators, self._k
        layers[0].align_(*layers[1:])
        return qtn.TensorNetwork(layers)


def _tag(tn: Any, tag: str) -> Any:
    tn.add_tag(tag)
    return tn
