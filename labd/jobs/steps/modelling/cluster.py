"""Runs a fit on a Dask cluster. Arrays go out and a model comes back, so no file system is shared."""

import time
import uuid
from collections.abc import Callable
from typing import Any

from labd.errors import LabError, Unavailable
from labd.jobs.steps.context import Context
from labd.models.fit import FitResult
from labd.platform.cpu import Contention
from labd.store.machine import Machine, fitting_code, this_machine

_CONNECT_S = 5
_LOOK_INTERVAL_S = 0.5
# Long enough for a nanny to restart a worker that died.
_WORKERLESS_S = 15.0
_ANSWER_LIMIT_S = 20.0
# A fit that has begun reports twice a second, except while it compiles.
_STALL_LIMIT_S = 600.0


class _Abandoned(Exception):
    pass


def _fit_remotely(
    topic: str, code: str, function: Callable[..., FitResult], arguments: tuple[Any, ...], options: dict[str, Any]
) -> tuple[FitResult, Machine]:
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

    fit = function(*arguments, on_progress=on_progress, waiting_share=Contention().waiting_share, **options)
    return fit, this_machine()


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


def _follow(context: Context, address: str, client: Any, topic: str, future: Any) -> None:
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


def fit_on_cluster(
    context: Context, address: str, function: Callable[..., FitResult], *arguments: Any, **options: Any
) -> tuple[FitResult, Machine]:
    """Call a fitting function there. If this process is killed, the scheduler cancels the task."""
    try:
        import distributed
    except ImportError:
        raise LabError("A cluster needs an extra. Run `pip install '.[cluster]'` in labd's folder.") from None
    topic = f"labd-fit-{uuid.uuid4().hex}"
    del options["on_progress"], options["waiting_share"], options["is_stopped"]
    lost = (OSError, distributed.CancelledError, distributed.client.ClosedClientError)
    _expect_answer(context, address)
    try:
        with distributed.Client(address, timeout=_CONNECT_S, set_as_default=False) as client:
            if not client.nthreads():
                raise Unavailable(f"The scheduler at {address} has no workers. Start some.")
            _require_code(fitting_code(), _codes_of_workers(client))
            future = client.submit(_fit_remotely, topic, fitting_code(), function, arguments, options, key=topic)
            _follow(context, address, client, topic, future)
            outcome: tuple[FitResult, Machine] = future.result()
            return outcome
    except lost:
        raise Unavailable(
            f"No scheduler answers at {address}. Start it, or remove compute.cluster from lab.toml."
        ) from None
    except distributed.KilledWorker:
        raise LabError("This fit killed several of the cluster's workers. Give them 1 GiB of memory each.") from None
    except ValueError as error:
        if "unknown address scheme" not in str(error):
            raise
        raise LabError(f"compute.cluster: '{address}' is not an address. Write it like tcp://host:8786.") from None
    finally:
        context.clear_deadline()
