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
from .train import Train, Truncation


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

    @property
    def transposed(self) -> bool:
        """Whether Aᴴ is solved. The smallest values of a wide matrix hide behind its null space."""
        return self.which == "SM" and self.chain.shape[0] < self.chain.shape[1]

    @cached_property
    def problem(self) -> Problem:
        chain, arpack = self.chain, self.local_solver == "arpack"
        if self.eigen:
            return Hermitian(chain, self.which, arpack)
        if self.which == "SM":
            return Factored(chain.adjoint if self.transposed else chain, "SM")
        if self.method.endswith("eig"):
            return Factored(chain, "LM", arpack)
        if self.method == "auto" and survey.asymmetry(chain, self.floor) <= self.floor:
            return Hermitian(chain, "LM", arpack)
        return Singular(chain, "LM", arpack)

    @cached_property
    def norm(self) -> Scaled | None:
        """The scale for residuals, where the values themselves may be small."""
        return None if self.which == "LM" else survey.norm_estimate(self.chain)

    def noise(self, *stream: int) -> Noise:
        return Noise((self.seed, *stream), self.chain.cores[0])

    def frames_of(self, U: Train | None, V: Train, mirror: bool, rule: Truncation) -> tuple:
        """The problem's frames, towards one end, for a guess in the operator's own order."""
        chain = self.chain.facing(mirror)

        def frames(train: Train) -> list:
            return train.facing(mirror).to_end(rule).left

        if not self.transposed and not isinstance(self.problem, Singular):
            return (frames(V),)
        V = V.facing(mirror).to_end(rule)
        rows = answers.image_frames(chain, V, rule) if U is None else frames(U)
        return (rows,) if self.transposed else (rows, V.left)

    def answer(self, trains: tuple[Train, ...], target: float, plan: Plan) -> Answer:
        """Turn the problem's upright trains into vectors with true residuals."""
        problem, rule = self.problem, plan.truncation
        # Enrichment leaves idle directions in the bonds, and the residual costs their cube.
        trains = tuple(train.compressed(rule._replace(delta=rule.delta / 3)) for train in trains)
        if self.eigen:
            return answers.eigenpairs(self.chain, trains[0], self.which)
        if not isinstance(problem, Factored):
            return answers.triplets(self.chain, trains[0], trains[-1])

        mirror = len(trains[0].right) > len(trains[0].left)
        chain, V = problem.chain.facing(mirror), trains[0].facing(mirror).to_end(rule)
        if self.norm is None:
            return answers.largest_from_right(chain, V, rule, self.noise(0)).facing(mirror)
        found = answers.smallest_from_right(chain, V, self.norm, target, plan, self.noise(0))
        return (found._replace(U=found.V, V=found.U) if self.transposed else found).facing(mirror)
