"""What was asked for: the problem to sweep, how to start it and how to answer."""

from dataclasses import dataclass
from functools import cached_property

from . import answers, survey
from . import linalg as la
from .answers import Answer
from .chain import Chain
from .linalg import Noise, Scaled
from .problems import Factored, Hermitian, Problem, Singular
from .sweep import Plan
from .train import Train
from .truncation import Truncation


@dataclass(frozen=True)
class Task:
    chain: Chain
    k: int
    which: str
    """"LM" or "SM" for singular values, "SA" or "LA" for eigenvalues."""
    method: str
    init: str
    local_solver: str
    search: int
    seed: int

    @property
    def eigen(self) -> bool:
        return self.which in ("SA", "LA")

    @property
    def sites(self) -> int:
        return 2 if self.method.startswith("mals") else 1

    @property
    def as_published(self) -> bool:
        return self.method != "auto" and self.init == "random" and self.local_solver == "arpack"

    @property
    def floor(self) -> float:
        """The least relative residual that rounding is sure to allow."""
        return 5 * la.eps(self.chain.cores[0]) * (len(self.chain) + 3) ** 0.5

    def reachable(self, tol: float) -> float:
        return max(tol, self.floor)

    @property
    def transposed(self) -> bool:
        """Whether Aᴴ is solved. The smallest values of a wide matrix hide behind its null space."""
        return self.which == "SM" and self.chain.shape[0] < self.chain.shape[1]

    @cached_property
    def problem(self) -> Problem:
        chain, arpack = self.chain, self.local_solver == "arpack"
        if self.eigen:
            return Hermitian(chain, self.which, arpack, self.norm)
        if self.which == "SM":
            return Factored(chain.adjoint if self.transposed else chain, "SM")
        if self.method.endswith("eig"):
            return Factored(chain, "LM", arpack)
        if self.method == "auto" and self.hermitian:
            return Hermitian(chain, "LM", arpack)
        return Singular(chain, "LM", arpack)

    @cached_property
    def hermitian(self) -> bool:
        return self.eigen or survey.asymmetry(self.chain, self.floor) <= self.floor

    @cached_property
    def scouting(self) -> Problem:
        """The problem that the search sweeps: the cheapest with the same right vectors."""
        if self.which == "SM":
            return self.problem
        if self.hermitian:
            return Hermitian(self.chain, self.which, norm=self.norm)
        return Singular(self.chain, self.which)

    @cached_property
    def norm(self) -> Scaled | None:
        """The scale for residuals, where the values themselves may be small."""
        return None if self.which == "LM" else survey.norm_estimate(self.chain)

    def noise(self, *stream: int) -> Noise:
        return Noise((self.seed, *stream), self.chain.cores[0])

    def answer(self, trains: tuple[Train, ...], target: float, plan: Plan) -> Answer:
        """Turn the problem's upright trains into vectors with true residuals."""
        problem, rule = self.problem, plan.truncation
        # Enrichment leaves idle directions in the bonds, and the residual costs their cube.
        trains = _slimmest(self.chain, trains, rule._replace(delta=rule.delta / 3))
        if self.eigen:
            return answers.eigenpairs(self.chain, trains[0], self.which, target)
        if not isinstance(problem, Factored):
            return answers.triplets(self.chain, trains[0], trains[-1], target)

        mirror = len(trains[0].right) > len(trains[0].left)
        chain, V = problem.chain.facing(mirror), trains[0].facing(mirror).to_end(rule)
        if self.norm is None:
            return answers.largest_from_right(chain, V, rule, self.noise(0)).facing(mirror)
        found = answers.smallest_from_right(chain, V, self.norm, target, plan, self.noise(0))
        return (found._replace(U=found.V, V=found.U) if self.transposed else found).facing(mirror)


def _slimmest(chain: Chain, trains: tuple[Train, ...], rule: Truncation) -> tuple[Train, ...]:
    """The same vectors on small bonds, which may be k times smaller with the block elsewhere."""
    trains = tuple(train.compressed(rule) for train in trains)
    bond = max(size for train in trains for size in [1, *train.bonds])
    V = trains[-1]
    if chain.typical_bond * bond < 500 or len(V.block) == 1 or (V.left and V.right):
        return trains
    turn, rule = bool(V.left), rule._replace(cap=int(0.8 * bond) + 1, quick=True)
    turned = tuple(train.facing(turn).to_end(rule).facing(turn) for train in trains)
    return turned if all(max(train.bonds, default=0) < rule.cap for train in turned) else trains
