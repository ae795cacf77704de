"""The settings of one half sweep, and the tuned numbers with which a problem is swept."""

from typing import NamedTuple

from ..krylov import LARGEST_DENSE, SolverOptions
from ..tensors import Truncation

LEAST_EXPANSION = 4
"""Expansion adds at least this many directions to each bond, unless the settings say otherwise.
More find new terms sooner, and bring noise."""
BRIEF_SOLVE = SolverOptions(tol=0.0, reduction=0.1, steps=2)
"""These are the local solves of sweeps that only have to give a rough value."""


class Settings(NamedTuple):
    """How one half sweep solves, truncates and expands."""

    truncation: Truncation
    solver: SolverOptions
    expansion: int = LEAST_EXPANSION
    """This is the least number of directions that expansion adds to each bond."""
    sites: int = 1
    """It is 1 or 2: the number of sites that a local problem spans."""
    loosens_cutoff: bool = False
    """If this is set, the cutoff rises above that of `truncation` while the local residuals are
    large, since finer detail is then only noise."""
    stiffness: float = 1.0
    """This is roughly the relative residual that an error of norm one in the vectors causes."""
    overshoot: bool = False
    """If this is set, expansion may exceed the maximum bond, so that a full bond can take
    in new directions."""
    earlier_bond: int = 0
    """This is the largest bond after the last half sweep that ran the same way. With the block at
    that end, k vectors may need k times the bond that they do at the other."""


class Tuning(NamedTuple):
    """The numbers by which a problem steers the adaptive sweeps. They affect only their speed."""

    dense_size: int = 24
    """Up to this size, a dense local solver is quicker than iterating."""
    largest_exact: float = LARGEST_DENSE
    """Where iterating fails, the bonds are limited so that local problems of at most this size can
    be solved exactly. With 0 they never are."""
    stuck_rate: float = 0.4
    """Iterating has failed if it leaves this part of a local residual. Gapless spin chains
    reach about 0.25."""
    reduction: float = 0.05
    """A local solve stops at this part of its first residual."""
    steps: int = 10
    """Or else it stops after so many products."""
    noise_share: float = 0.7
    """Detail below this part of the local residual is noise, and is truncated. A higher number
    gives smaller bonds and more sweeps."""
    growth: tuple[float, float] = 0.5, 0.5
    """In one-site and in two-site sweeps, expansion adds at most this part of a bond. More gives
    fewer and dearer sweeps."""
    left_out: float = 1.5
    """In units of the local tolerance, expansion may leave this much of the residual out of reach.
    """
    worth_measuring: float = 3.0
    """The residual is measured once it is expected within this many times the aim. A dearer
    measurement calls for a lower number."""
    limited_by_bonds: bool = False
    """If this is set, the bonds limit what a half sweep gains, and the local solves do not."""
    seeks_small_values: bool = False
    """If this is set, the values are norms that the sweeps drive towards zero. They fall by large
    factors, and tell nothing of the operator's scale."""
    estimates_vanish: bool = False
    """If this is set, the local residuals can be lost in rounding while the true one is not."""


LOCAL_SUM_TUNING = Tuning(
    largest_exact=0, reduction=0.25, noise_share=0.07, growth=(2.0, 0.0), limited_by_bonds=True
)
"""This is for the extreme values of a sum of local terms. Two sites bring growth of their own, and
iterating does better than exact solves on small bonds."""
SMALL_VALUE_TUNING = Tuning(
    dense_size=64, stuck_rate=0.3, growth=(0.0, 0.0), seeks_small_values=True
)
"""This is for small singular values and null vectors, to which more expansion adds only noise."""


SQUARED_TUNING = Tuning(largest_exact=450, left_out=0.2, worth_measuring=1.0)
"""This is for AᴴA. Its residual spreads over many directions, and measuring has to form U."""
SQUARED_SMALL_TUNING = SQUARED_TUNING._replace(steps=30, growth=(2.0, 0.0), seeks_small_values=True)
"""This is for the low end of AᴴA, whose gaps are the squares of those of A."""
