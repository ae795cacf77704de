"""The choices on each site in ALS-SVD and MALS-SVD, as Lee and Cichocki publish them.

The source is "Very Large-Scale Singular Value Decomposition Using Tensor Train Networks",
algorithms 1 and 2.

::

    Uᴴ  >──>─ □ ─<──<        On each site, find the k largest triplets of the effective operator.
        │  │  │  │  │        A δ-truncated SVD then shifts the blocks of U and V.
    A   W──W──W──W──W
        │  │  │  │  │        ALS takes one site at a time, and MALS two.
    V   >──>─ □ ─<──<        On the normal equations they are ALS-EIG and MALS-EIG.
"""

from ..networks import MPS, Operators, truncate_block
from ..tensors import Cut, Noise, Tensor
from .expansion import Growth, expand
from .problem import Expansion, LocalSolution, Problem
from .settings import Settings
from .state import State


class PaperPolicy:
    """The choices of one half sweep with full local solves and a fixed cutoff."""

    stiffness = 1.0

    def __init__(self, problem: Problem, old: State, settings: Settings, noise: Noise) -> None:
        self.problem, self.settings, self.noise = problem, settings, noise

    def solve(self, operators: Operators, guesses: list[Tensor]) -> LocalSolution:
        return self.problem.solve_local(operators, guesses, self.settings.solver, self.noise)

    def truncate(self, mps: MPS, side: int, local: LocalSolution, term: Expansion | None) -> Cut:
        """Truncate the block, and expand only where the paper's method could not grow a bond.

        The paper needs k ≥ 2, since only the block index lets ALS grow a bond. In a sector, even
        that brings no new charge to a bond.
        """
        rule = self.settings.truncation
        cut = truncate_block(mps, rule)
        if term and (len(mps.block) == 1 or self.problem.sector):
            count = min(self.settings.expansion, rule.max_bond - cut.bond)
            return expand(cut, term.operator, term.vectors, Growth(count, count), self.noise)
        return cut
