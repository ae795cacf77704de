"""What a run is asked to do. It stays the same from one half sweep to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..networks import MPO
from ..prepare import Precision
from ..problems import Variational
from ..sweep import Problem


class Method(NamedTuple):
    """How the user wants the problem to be solved."""

    sites: int = 1
    """It is 1 or 2: the number of sites that a local problem spans."""
    random_start: bool = False
    """If this is set, the sweeps begin at a random state, unless there is a guess."""
    search: int = 1
    """This is the effort of the search. With 0 the values are not verified."""
    exact_start: bool = True
    """If this is set, a small operator is decomposed whole."""
    published: bool = False
    """If this is set, the schedule is the paper's, and not the adaptive one."""

    @property
    def searches(self) -> bool:
        return bool(self.search) and not self.random_start


@dataclass(frozen=True)
class Request:
    """The problem, the number of vectors, and the method."""

    problem: Problem
    """This is what the run sweeps."""
    cheapest: Problem
    """This is the cheapest problem that has the same vectors. The search sweeps it, and it models
    the errors. It is `problem` itself, unless the user has named a method."""
    k: int
    method: Method
    charge_tolerance: float | None = None
    """A charge that the user did not name is used if it is broken by less than this part of the
    operator. With None, no charges are looked for."""
    find_quicker: Callable[[Variational], Variational | None] | None = None
    """This may give a quicker form of the problem, with fewer digits, once sweeps are needed."""

    @property
    def mpo(self) -> MPO:
        return self.problem.mpo

    @property
    def precision(self) -> Precision:
        return self.problem.precision

    @property
    def searchable(self) -> Variational | None:
        """This is the problem that the search sweeps. Only a variational one can be searched."""
        return self.cheapest if isinstance(self.cheapest, Variational) else None

    def with_problem(self, problem: Problem) -> "Request":
        """Return the same request for a problem that takes the place of both."""
        return replace(self, problem=problem, cheapest=problem, find_quicker=None)

    def with_operator(self, mpo: MPO) -> "Request":
        """Return the same request for another form of the same matrix."""
        problem = replace(self.problem, mpo=mpo)
        cheapest = problem if self.cheapest is self.problem else replace(self.cheapest, mpo=mpo)
        return replace(self, problem=problem, cheapest=cheapest)
