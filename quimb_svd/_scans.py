"""Many related problems, in this process or on any executor."""

import concurrent.futures
import contextlib
import functools
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ._core.arrays import host, managed_threads
from ._input.arrays import example_array, to_library_of
from ._input.checks import whole
from ._input.cores import operator_cores
from ._input.options import Options, checked_options
from ._output import display, plots
from ._output.progress import progress_bar
from ._output.result import ConvergenceWarning, SVDResult
from ._solver import solved
from .operators._cores import from_cores

Build = Callable[[Any], qtn.MatrixProductOperator]
Outcome = SVDResult | BaseException


class Scan(Sequence):
    """For each parameter in order, its `SVDResult` or the exception that it raised."""

    def __init__(self, parameters: list, outcomes: list[Outcome], k: int) -> None:
        self.parameters, self._outcomes = parameters, outcomes
        self.errors = {n: x for n, x in enumerate(outcomes) if isinstance(x, BaseException)}
        self.s: np.ndarray = np.full((len(outcomes), k), np.nan)
        self.converged: np.ndarray = np.zeros(len(outcomes), bool)
        self.evidence = np.array([getattr(x, "evidence", "") for x in outcomes], "U9")
        for n, result in enumerate(outcomes):
            if isinstance(result, SVDResult):
                self.s[n], self.converged[n] = host(result.s), result.converged

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, index: Any) -> Any:
        return self._outcomes[index]

    def _view(self) -> display.View:
        rows = [
            [str(parameter)[:40], "", f"failed: {x!r}"]
            if isinstance(x, BaseException)
            else [str(parameter)[:40], f"{float(x.s[0]):.12g}", _mark(x)]
            for parameter, x in zip(self.parameters, self._outcomes)
        ]
        title = f"{type(self).__name__}: {self.converged.sum()} of {len(self)} points converged"
        return display.View(title, [["parameter", "first value", ""], *rows], [])

    def __repr__(self) -> str:
        return display.as_text(self._view())

    def _repr_html_(self) -> str:
        return display.as_html(self._view())


class Pseudospectrum(Scan):
    """A scan over complex points, whose `s` and `converged` have the shape of `points`."""

    def __init__(self, points: np.ndarray, outcomes: list[Outcome], k: int) -> None:
        super().__init__(points.ravel().tolist(), outcomes, k)
        self.points = points
        self.s = self.s[:, 0].reshape(points.shape)
        self.converged = self.converged.reshape(points.shape)
        self.evidence = self.evidence.reshape(points.shape)

    def plot(self, levels: Any = 12) -> Any:
        """Draw contours of log₁₀ `s`, given by their number or values, and return the figure."""
        return plots.contour_figure(self.points, self.s, _unsure(self), levels)


def scan(
    build: Build, parameters: Iterable, executor: Any = None, *, chunksize: int = 4, **options: Any
) -> Scan:
    """Run `svds` on the operator of each parameter.

    Each point takes its neighbour's vectors as a guess, and still does its own search.

    Parameters
    ----------
    build : callable
        From a parameter to an MPO. The executor must be able to pickle it.
    parameters : iterable
        In an order in which neighbours are alike.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the points. By default, here, one after the other.
    chunksize : int
        On an executor, how many neighbours run in turn, so that each can start from the last.
    **options
        As for `svds`. `progbar` counts the points, and `checkpoint` is a folder that gets a file
        for each.

    Returns
    -------
    sequence
        For each parameter in order, its `SVDResult` or the exception that it raised. It also has
        `parameters`, `s` (points × k, NaN for a failure), `converged` and `errors` (by position).

    Warns
    -----
    ConvergenceWarning
        Once, if any point failed, did not converge or is doubtful.
    RuntimeWarning
        Once, if any point failed, so that a filter on the other hides no failure.

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> qs.scan(lambda j: qtn.MPO_ham_heis(2, j=j), [1.0, 2.0], k=1).s.round(8)
    array([[0.75],
           [1.5 ]])
    """
    if not callable(build):
        raise TypeError("build must be a function from a parameter to an MPO.")
    checked, parameters = checked_options(options), list(parameters)
    outcomes = _run(build, parameters, range(len(parameters)), executor, chunksize, checked)
    return _warned(Scan(parameters, outcomes, checked.k))


def pseudospectrum(
    A: qtn.MatrixProductOperator,
    points: Any,
    executor: Any = None,
    *,
    chunksize: int = 4,
    **options: Any,
) -> Pseudospectrum:
    """The smallest singular value of ``z − A`` at each point z.

    Parameters
    ----------
    A : MatrixProductOperator
        With square sites.
    points : array of complex
        Of any shape. For contours, a grid such as ``x[None, :] + 1j * y[:, None]``.
    executor, chunksize, **options
        As for `scan`. Values below ``tol`` times the norm of A need a lower `tol`.

    Returns
    -------
    sequence
        As from `scan`, in the order of ``points.ravel()``. Its `points`, `s` and `converged` have
        the shape of the points, and ``plot(levels=12)`` returns a contour figure.

    Examples
    --------
    >>> import quimb_svd as qs
    >>> qs.pseudospectrum(qs.operators.diag([1, 2, 3, 4]), [0, 2 + 0.5j]).s.round(8)
    array([1. , 0.5])
    """
    if options.get("which", "SM") != "SM":
        raise ValueError("A pseudospectrum is of the smallest values. Leave which out.")
    checked = checked_options({"k": 1, "which": "SM"} | options)
    points = np.array(points, complex)
    if not np.isfinite(points).all():
        raise ValueError("The points hold NaN or infinity. Give finite complex numbers.")
    if any(core.shape[1] != core.shape[2] for core in operator_cores(A)):
        raise ValueError("z − A needs an operator with square sites. Use scan for any other.")
    order = np.arange(points.size).reshape(-1, max((*points.shape[-1:], 1)))
    order[1::2] = order[1::2, ::-1]  # back and forth, so that each point follows a neighbour
    build, flat = functools.partial(_shifted, A), points.ravel().tolist()
    outcomes = _run(build, flat, order.ravel().tolist(), executor, chunksize, checked)
    return _warned(Pseudospectrum(points, outcomes, checked.k))


def _shifted(A: qtn.MatrixProductOperator, z: complex) -> qtn.MatrixProductOperator:
    """z − A, exactly, on the sites of A. quimb's sum needs plain cores, with no exponent."""
    cores = operator_cores(A)
    cores = [core * 10 ** (float(A.exponent) / len(cores)) for core in cores]
    units = [np.eye(core.shape[1], dtype=core.dtype)[None, :, :, None] for core in cores]
    units[0] = (z if z.imag else z.real) * units[0]
    cores = operator_cores(from_cores(units) + from_cores([-cores[0], *cores[1:]]))
    bonds, example, shifted = [qtn.rand_uuid() for _ in range(len(cores) + 1)], example_array(A), []
    for n, (site, core) in enumerate(zip(A.gen_sites_present(), cores)):
        inds = bonds[n], A.upper_ind(site), A.lower_ind(site), bonds[n + 1]
        shifted.append(qtn.Tensor(to_library_of(core, example), inds, A.site_tag(site)))
    return qtn.TensorNetwork(shifted).isel({bonds[0]: 0, bonds[-1]: 0}).view_like(A, cyclic=False)


def _point(build: Build, parameter: Any, options: Options, neighbour: Any) -> Outcome:
    try:
        A = build(parameter)
        if isinstance(neighbour, SVDResult) and _fits(neighbour, A):
            options = replace(options, p0=neighbour)
        return solved(A, options)
    except Exception as error:
        return _without_frames(error)


def _without_frames(error: BaseException) -> BaseException:
    """Turn the tracebacks into a note: their frames would keep the run's arrays alive."""
    if error.__traceback__ is not None:
        error.add_note("".join(["Raised at:\n", *traceback.format_tb(error.__traceback__)]))
        error.__traceback__ = None
        for other in error.__cause__, error.__context__, *getattr(error, "exceptions", ()):
            if isinstance(other, BaseException):
                _without_frames(other)
    return error


def _fits(result: SVDResult, A: Any) -> bool:
    """Whether a result can be a guess for `A`. A scan may be over the size itself."""
    sizes = [[x.phys_dim(site) for site in x.gen_sites_present()] for x in (result.U, result.V)]
    return sizes == [[core.shape[axis] for core in operator_cores(A)] for axis in (1, 2)]


def _run(
    build: Build, parameters: list, order: Sequence[int], executor: Any, size: int, o: Options
) -> list[Outcome]:
    size = whole(size, "chunksize", 1)
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, a Dask Client or None.")
    if o.checkpoint is not None:
        Path(o.checkpoint).mkdir(exist_ok=True)

    def job(n: int, neighbour: Outcome | None) -> Callable[[], Outcome]:
        path = None if o.checkpoint is None else Path(o.checkpoint).resolve() / f"{n}.npz"
        options = replace(o, progbar=False, checkpoint=path)
        return functools.partial(_point, build, parameters[n], options, neighbour)

    outcomes: dict[int, Outcome] = {}
    finished = _in_turn(job, order) if executor is None else _spread(job, order, executor, size)
    # Threads share one BLAS setting, so it is held here for them all.
    shared = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
    limit = managed_threads() if shared else contextlib.nullcontext()
    with limit, progress_bar(o.progbar, total=len(order), desc="points") as bar:
        for n, outcome in finished:
            outcomes[n] = outcome
            bar.update()
    return [outcomes[n] for n in range(len(order))]


def _in_turn(job: Callable, order: Sequence[int]) -> Iterator[tuple[int, Outcome]]:
    outcome = None
    for n in order:
        outcome = job(n, outcome)()
        yield n, outcome


def _spread(
    job: Callable, order: Sequence[int], executor: Any, size: int
) -> Iterator[tuple[int, Outcome]]:
    """One task for each point, so that a dead worker costs no other. Chunks run side by side."""
    running: dict[concurrent.futures.Future, Sequence[int]] = {}

    def start(chunk: Sequence[int], neighbour: Outcome | None) -> None:
        try:
            future = executor.submit(job(chunk[0], neighbour))
        except Exception as error:  # a broken pool takes no more work
            future = concurrent.futures.Future()
            future.set_exception(error)
        running[future] = chunk

    try:
        for first in range(0, len(order), size):
            start(order[first : first + size], None)
        while running:
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = _without_frames(error)
                n, *rest = running.pop(future)
                if rest:
                    start(rest, outcome if isinstance(outcome, SVDResult) else None)
                yield n, outcome
    finally:
        for future in running:
            future.cancel()


def _mark(result: Any) -> str:
    return "doubtful" * (result.evidence == "doubtful") if result.converged else "not converged"


def _unsure(result: Scan) -> np.ndarray:
    return ~result.converged | (result.evidence == "doubtful")


def _warned(result: Any) -> Any:
    for n, error in list(result.errors.items())[:1]:
        warnings.warn(
            f"Of {len(result)} points, {len(result.errors)} failed and hold NaN (see .errors). "
            f"The first, at {result.parameters[n]!r}: {error!r}",
            RuntimeWarning,
            stacklevel=3,
        )
    if len(bad := np.flatnonzero(_unsure(result))):
        first, short = result[bad[0]], int((~result.converged).sum())
        reason = getattr(first, "message", repr(first))
        warnings.warn(
            f"Of {len(result)} points, {len(result.errors)} failed, "
            f"{short - len(result.errors)} did not converge and {len(bad) - short} are doubtful. "
            f"The first, at {result.parameters[bad[0]]!r}: {reason}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result
