"""The search for the extreme values among the local optima of the sweeps, and its evidence.

The search keeps the best vectors so far in a Ritz subspace. Each *start* in the folder `starts`
proposes trial states in its own way, and one call of a start is an *attempt*.

1. `initialization.py` fills the subspace from a few starts, before any of it is converged.
2. The run's own sweeps converge it.
3. `verification.py` makes further attempts. It sweeps each trial state for as long as it may win
   (`refinement.py`), and merges any winner into the subspace (`merging.py`).
4. `findings.py` and `evidence.py` count how often each vector was found again.

The search knows a problem only by its operator and its objective.
"""

from .degeneracy import disentangle
from .evidence import Evidence
from .findings import MAIN_SWEEPS
from .initialization import initialize
from .interface import (
    EXTRA_WIDTH,
    MOST_GUARDS,
    WIDEST_TRIAL,
    Attempt,
    Resolution,
    Search,
    weigh_in_span,
)
from .refinement import MANY_TIES
from .starts.by_entries import BEAM_WIDTH, MOST_NUMBERS
from .verification import verify
