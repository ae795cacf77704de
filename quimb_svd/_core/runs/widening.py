"""How fast the bonds of a sum of local terms grow.

A cutoff is a poor guide there: new directions have little weight until the other side of the bond
has them too. So a working cap decides. It doubles while the residual is far from its aim, and
then lands on the bond that should do, since the last half sweeps cost more than all before them.
"""

import math

from ..sweeps import Settings, State
from .progress import Progress
from .stopping import predicted

WIDEST = 2
"""The most by which a half sweep widens the bonds. More would only fill them with noise."""
LEAST = 1.15
"""The least by which they grow in two half sweeps."""
RENEWED = 0.12
"""The part of a settled bond that expansion replaces in each half sweep."""
DECAY = 3.2
"""The residual falls about as this power of the bond. It is 2.5 on a cylinder, and 4 on a chain."""
MARGIN = 1.15
"""The bonds aim this far below the residual that is needed. Falling short costs two half sweeps."""
LAG = 0.78
"""After the bonds have doubled, settling on them gains this power of the last half sweep's gain."""
FIRST = 32
"""The least working cap."""


def next_factor(now: Progress, last: float) -> float:
    """By which to widen the bonds, if the half sweep before did so by `last`."""
    trail = now.trail
    if math.isnan(residual := predicted(trail)):
        return WIDEST
    if trail[-1].residual < math.inf:
        residual = trail[-1].residual
    gain = min(10, max(1, trail[-2].estimate / (trail[-1].estimate or 1e-300)))
    settled = residual / gain ** (LAG * math.log2(last))
    factor = (MARGIN * settled / (now.aim or 1e-300)) ** (1 / DECAY)
    # On settled bonds the estimates see too little, so one half sweep there must do.
    return min(WIDEST, max(factor, LEAST if last < LEAST else 1))


def working_cap(state: State, factor: float, last: int) -> int:
    return max(int(factor * max(state.max_bond, state.k)), FIRST, last)


def widened(settings: Settings, factor: float, cap: int) -> Settings:
    """For a half sweep under a working cap, which may lie above the user's."""
    rule = settings.truncation
    growth = RENEWED, factor * (1 + RENEWED) - 1
    # Two sites bring their own growth.
    settings = settings._replace(growth=growth if settings.sites == 1 else (0.0, 0.0))
    if cap >= rule.cap:
        return settings
    rule = rule._replace(cap=cap, quick=True)
    return settings._replace(truncation=rule, follow=False, reserve=RENEWED / (1 + RENEWED))
