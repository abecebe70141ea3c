"""Runs a fit or a simulation on a Dask cluster. Arrays go out and come back, so no file system is shared."""

import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from labd.errors import LabError, Unavailable
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.checkpoint import RemoteCheckpoint, collect
from labd.models.fit import FitResult
from labd.platform.cpu import Contention
from labd.store.machine import Machine, fitting_code, this_machine

T = TypeVar("T")
OnProgress = Callable[[float, str], None]
Meanwhile = Callable[[Any], None]
"""Is called with Dask's client whenever the remote work has reported progress."""
_CONNECT_S = 5
_LOOK_INTERVAL_S = 0.5
# Long enough for a nanny to restart a worker that died.
_WORKERLESS_S = 15.0
_ANSWER_LIMIT_S = 20.0
# A fit that has begun reports twice a second, except while it compiles.
_STALL_LIMIT_S = 600.0


class _Abandoned(Exception):
    pass


def _call_remotely(topic: str, code: str, function: Callable[[OnProgress], T]) -> tuple[T, Machine]:
    from distributed import get_worker

    worker = get_worker()
    # It may have joined after the others were asked.
    _require_code(code, {worker.address: fitting_code()})
    next_report = 0.0

    def on_progress(fraction: float, activity: str) -> None:
        nonlocal next_report
        # Dask cannot interrupt a task, so a cancelled one must notice by itself.
        if (task := worker.state.tasks.get(topic)) is None or task.state == "cancelled":
            raise _Abandoned
        if time.monotonic() > next_report:
            next_report = time.monotonic() + _LOOK_INTERVAL_S
            worker.log_event(topic, [fraction, str(activity)])

    return function(on_progress), this_machine()


def _require_code(wanted: str, by_worker: dict[str, str]) -> None:
    for worker, code in sorted(by_worker.items()):
        if code != wanted:
            raise Unavailable(
                f"The cluster's worker at {worker} has labd {code}, and the lab has {wanted}. "
                "Install the same on both, and restart the worker."
            )


def _codes_of_workers(client: Any) -> dict[str, str]:
    # Dask sends an inner function whole, so that it also runs where labd is missing or older.
    def ask() -> str:
        try:
            from labd.store import machine
        except ImportError:
            return "missing or older"
        return machine.fitting_code()

    codes: dict[str, str] = client.run(ask)
    return codes


def _follow(context: Context, address: str, client: Any, topic: str, future: Any, meanwhile: Meanwhile) -> None:
    staffed_at = heard_at = time.monotonic()
    latest = None
    while not future.done():
        _expect_answer(context, address)
        time.sleep(_LOOK_INTERVAL_S)
        events = client.get_events(topic)
        if events and events[-1] != latest:
            latest = events[-1]
            heard_at = time.monotonic()
            context.progress(*latest[1])
            meanwhile(client)
        elif latest and time.monotonic() - heard_at > _STALL_LIMIT_S:
            raise Unavailable(f"A worker of the scheduler at {address} has stalled in mid-fit. Restart the workers.")
        if client.nthreads():
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > _WORKERLESS_S:
            raise Unavailable(f"The scheduler at {address} has lost its workers. Start some.")


def _expect_answer(context: Context, address: str) -> None:
    """Dask's calls have no time limit, so the daemon ends this process if it does not get here again."""
    cause = f"The scheduler at {address}, or one of its workers, has stopped answering. Restart it."
    context.set_deadline(_ANSWER_LIMIT_S, cause, unavailable=True)


def _fit(function: Callable[..., FitResult], on_progress: OnProgress) -> FitResult:
    return function(on_progress=on_progress, waiting_share=Contention().waiting_share)


def fit_on_cluster(
    context: Context, address: str, function: Callable[..., FitResult], *arguments: Any, **options: Any
) -> tuple[FitResult, Machine]:
    del options["on_progress"], options["waiting_share"], options["is_stopped"]
    if file := options.get("checkpoint"):
        options["checkpoint"] = RemoteCheckpoint(file)

    def save_checkpoint(client: Any) -> None:
        if file:
            for pickled in filter(None, client.run(collect, options["checkpoint"].key, on_error="ignore").values()):
                file.write(pickled)

    return on_cluster(context, address, partial(_fit, partial(function, *arguments, **options)), save_checkpoint)


def on_cluster(
    context: Context, address: str, function: Callable[[OnProgress], T], meanwhile: Meanwhile = lambda client: None
) -> tuple[T, Machine]:
    """Call a function there. If this process is killed, the scheduler cancels the task."""
    try:
        import distributed
    except ImportError:
        raise LabError("A cluster needs an extra. Run `pip install '.[cluster]'` in labd's folder.") from None
    topic = f"labd-{context.job.step}-{uuid.uuid4().hex}"
    lost = (OSError, distributed.CancelledError, distributed.client.ClosedClientError)
    _expect_answer(context, address)
    try:
        with distributed.Client(address, timeout=_CONNECT_S, set_as_default=False) as client:
            if not client.nthreads():
                raise Unavailable(f"The scheduler at {address} has no workers. Start some.")
            _require_code(fitting_code(), _codes_of_workers(client))
            future = client.submit(_call_remotely, topic, fitting_code(), function, key=topic)
            _follow(context, address, client, topic, future, meanwhile)
            outcome: tuple[T, Machine] = future.result()
            return outcome
    except lost:
        raise Unavailable(
            f"No scheduler answers at {address}. Start it, or remove compute.cluster from lab.toml."
        ) from None
    except distributed.KilledWorker:
        raise LabError("This job killed several of the cluster's workers. Give them 1 GiB of memory each.") from None
    except ValueError as error:
        if "unknown address scheme" not in str(error):
            raise
        raise LabError(f"compute.cluster: '{address}' is not an address. Write it like tcp://host:8786.") from None
    finally:
        context.clear_deadline()
