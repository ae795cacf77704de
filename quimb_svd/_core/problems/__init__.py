"""The problems that the sweeps solve, one to a file, and the choice among them.

======================= ====================================================================
`hermitian.py`          the lowest or highest eigenvalues
`largest.py`            the largest singular values
`normal_equations.py`   the extreme values of ‖A·V‖, on which the next two build
`smallest.py`           the smallest singular values
`interior.py`           the eigenvalues nearest to σ
`left_vectors.py`       U for small singular values, given V
`steady_state.py`       the null vectors of a generator
`squared`               the largest or smallest values, where AᴴA is formed
`galerkin.py`           a guess for the smallest values on a grid
======================= ====================================================================

Only this folder knows which problem is being solved. The others see `Problem` and `Variational`.
"""

from .hermitian import Hermitian
from .largest import Largest
from .question import Question
from .ritz import apply_operator, extract_pairs, extract_triplets, svd_on_span
from .squared.choice import square_if_quicker
from .variational import Variational
