"""Many related problems, in this process or on any executor."""

import concurrent.futures
import contextlib
import functools
import queue
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.tensors import manage_threads, memory
from .._input.checks import check_whole
from .._input.given import Given, OperatorLike, read_given
from .._input.options import Options, check_options, for_values_only
from .._output.progress import progress_bar
from .._output.result import ConvergenceWarning, Result
from .._output.scans import Outcome, Pseudospectrum, Scan, make_picklable
from .._solver import solve_once

Build = Callable[[Any], OperatorLike | Given]


def scan(
    build: Build, parameters: Iterable, executor: Any = None, *, chunksize: int = 4, **options: Any
) -> Scan:
    """Run `svds` or `eigsh` on the operator of each parameter.

    Each point takes its neighbour's vectors as a guess, and still does its own search.

    Parameters
    ----------
    build : callable
        From a parameter to an MPO, a builder or a list of them. An executor must pickle it.
    parameters : iterable
        In an order in which neighbours are alike.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the points. By default, here, one after the other.
    chunksize : int
        On an executor, how many neighbours run in turn, so that each can start from the last.
    **options
        As for `svds`, or for `eigsh` with ``which="SA"``, ``"LA"`` or a `sigma`. `progbar` counts
        the points, and `checkpoint` is a folder that gets a file for each.

    Returns
    -------
    Scan
        For each parameter in order, its result or the exception that it raised.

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
    eigen = options.get("which") in ("SA", "LA") or options.get("sigma") is not None
    checked, parameters = check_options(options, eigen), list(parameters)
    outcomes = _run(build, parameters, range(len(parameters)), executor, chunksize, checked)
    return _warn(Scan(parameters, outcomes, checked.k, eigen))


def pseudospectrum(
    A: OperatorLike,
    points: Any,
    executor: Any = None,
    *,
    chunksize: int = 4,
    **options: Any,
) -> Pseudospectrum:
    """The smallest singular value of ``z − A`` at each point z.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
        With square sites.
    points : array of complex
        Of any shape. For contours, a grid such as ``x[None, :] + 1j * y[:, None]``.
    executor, chunksize, **options
        As for `scan`. Unless `tol` is given, a point is done when its value has six digits, and
        its vectors may be rough.

    Returns
    -------
    Pseudospectrum

    Examples
    --------
    >>> import quimb_svd as qs
    >>> qs.pseudospectrum(qs.operators.diag([1, 2, 3, 4]), [0, 2 + 0.5j]).s.round(8)
    array([1. , 0.5])
    """
    if options.get("which", "SM") != "SM":
        raise ValueError("A pseudospectrum is of the smallest values. Leave which out.")
    checked = for_values_only(check_options({"k": 1, "which": "SM"} | options))
    points = np.array(points, complex)
    if not np.isfinite(points).all():
        raise ValueError("The points hold NaN or infinity. Give finite complex numbers.")
    if not (given := read_given(A)).is_square:
        raise ValueError("z − A needs an operator with square sites. Use scan for any other.")
    order = np.arange(points.size).reshape(-1, max((*points.shape[-1:], 1)))
    order[1::2] = order[1::2, ::-1]  # back and forth, so that each point follows a neighbour
    build, flat = functools.partial(given.shift, -1), points.ravel().tolist()
    outcomes = _run(build, flat, order.ravel().tolist(), executor, chunksize, checked)
    return _warn(Pseudospectrum(points, outcomes))


class _Parcel:
    """An outcome on its way back from a task.

    An exception that fails to unpickle would break a whole process pool, so one is replaced if it
    has to be, and only then.
    """

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome

    def __reduce__(self) -> tuple:
        return _Parcel, (make_picklable(self.outcome),)


def _solve_point(build: Build, parameter: Any, options: Options, neighbour: Any) -> _Parcel:
    try:
        A = read_given(build(parameter))
        if isinstance(neighbour, Result) and _fits(neighbour, A):
            options = replace(options, p0=neighbour)
        return _Parcel(solve_once(A, options))
    except Exception as error:
        return _Parcel(_drop_frames(error))


def _drop_frames(error: BaseException) -> BaseException:
    """Turn the tracebacks into a note: their frames would keep the run's arrays alive."""
    if error.__traceback__ is not None:
        with contextlib.suppress(AttributeError):  # a frozen dataclass takes no note
            error.add_note("".join(["Raised at:\n", *traceback.format_tb(error.__traceback__)]))
        error.with_traceback(None)
        for other in error.__cause__, error.__context__, *getattr(error, "exceptions", ()):
            if isinstance(other, BaseException):
                _drop_frames(other)
    return error


def _fits(result: Any, A: Given) -> bool:
    """Return whether a result can be a guess for `A`. A scan may be over the size itself."""
    sizes = [
        [x.phys_dim(site) for site in x.gen_sites_present()]
        for x in (getattr(result, "U", result.V), result.V)
    ]
    return [*zip(*sizes)] == A.shapes


def _run(
    build: Build, parameters: list, order: Sequence[int], executor: Any, size: int, o: Options
) -> list[Outcome]:
    size = check_whole(size, "chunksize", 1)
    # Whatever the operator, k orthonormal vectors have k² numbers on the site of their block.
    memory.require(8 * o.k * (o.k + 2 * len(order)), f"k={o.k}", "Lower k")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, a Dask Client or None.")
    if o.checkpoint is not None:
        Path(o.checkpoint).mkdir(exist_ok=True)

    def job(n: int, neighbour: Outcome | None) -> Callable[[], _Parcel]:
        path = None if o.checkpoint is None else Path(o.checkpoint).resolve() / f"{n}.npz"
        options = replace(o, progbar=False, checkpoint=path)
        return functools.partial(_solve_point, build, parameters[n], options, neighbour)

    outcomes: dict[int, Outcome] = {}
    finished = (
        _run_in_turn(job, order)
        if executor is None
        else _run_on_executor(job, order, executor, size)
    )
    # Threads share one BLAS setting, so it is held here for them all.
    shared = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
    limit = manage_threads() if shared else contextlib.nullcontext()
    with limit, progress_bar(o.progbar, total=len(order), desc="points") as bar:
        for n, outcome in finished:
            outcomes[n] = outcome
            bar.update()
    return [outcomes[n] for n in range(len(order))]


def _run_in_turn(job: Callable, order: Sequence[int]) -> Iterator[tuple[int, Outcome]]:
    outcome = None
    for n in order:
        outcome = job(n, outcome)().outcome
        yield n, outcome


def _run_on_executor(
    job: Callable, order: Sequence[int], executor: Any, size: int
) -> Iterator[tuple[int, Outcome]]:
    """Submit one task for each point, so that a dead worker costs no other.

    Chunks run side by side.
    """
    running: dict[concurrent.futures.Future, Sequence[int]] = {}
    # `concurrent.futures.wait` never hears of a future that the executor's shutdown has cancelled.
    done: queue.SimpleQueue[concurrent.futures.Future] = queue.SimpleQueue()

    def start(chunk: Sequence[int], neighbour: Outcome | None) -> None:
        try:
            future = executor.submit(job(chunk[0], neighbour))
        except Exception as error:  # a broken pool takes no more work
            future = concurrent.futures.Future()
            future.set_exception(error)
        running[future] = chunk
        future.add_done_callback(done.put)

    try:
        for first in range(0, len(order), size):
            start(order[first : first + size], None)
        while running:
            future = done.get()
            try:
                outcome = future.result().outcome
            except Exception as error:
                outcome = _drop_frames(error)
            n, *rest = running.pop(future)
            if rest:
                start(rest, outcome if isinstance(outcome, Result) else None)
            yield n, outcome
    finally:
        for future in running:
            future.cancel()


def _warn(result: Any) -> Any:
    for n, error in list(result.errors.items())[:1]:
        warnings.warn(
            f"Of {len(result)} points, {len(result.errors)} failed and hold NaN (see .errors). "
            f"The first, at {result.parameters[n]!r}: {error!r}",
            RuntimeWarning,
            stacklevel=3,
        )
    if len(bad := np.flatnonzero(result._unsure)):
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
