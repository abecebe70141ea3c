"""Runs a fit on a Dask cluster. Arrays go out and a model comes back, so no file system is shared."""

import time
import uuid
from collections.abc import Callable
from typing import Any

from labd.errors import LabError, Unavailable
from labd.models.fitting import FitResult, fit_model

_CONNECT_S = 5
_LOOK_INTERVAL_S = 0.5
# Long enough for a nanny to restart a worker that died.
_WORKERLESS_S = 15.0


class _Abandoned(Exception):
    pass


def _fit_remotely(topic: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> FitResult:
    from distributed import get_worker

    worker = get_worker()
    next_report = 0.0

    def on_progress(fraction: float, activity: str) -> None:
        nonlocal next_report
        # Dask cannot interrupt a task, so a cancelled one must notice by itself.
        if (task := worker.state.tasks.get(topic)) is None or task.state == "cancelled":
            raise _Abandoned
        if time.monotonic() > next_report:
            next_report = time.monotonic() + _LOOK_INTERVAL_S
            worker.log_event(topic, [fraction, activity])

    return fit_model(*arguments, on_progress=on_progress, **options)


def fit_on_cluster(address: str, progress: Callable[[float, str], None], *arguments: Any, **options: Any) -> FitResult:
    """Takes the arguments of `fit_model`. If this process is killed, the scheduler cancels the task."""
    try:
        import distributed
    except ImportError:
        raise LabError("A cluster needs an extra. Run `pip install '.[cluster]'` in labd's folder.") from None
    topic = f"labd-fit-{uuid.uuid4().hex}"
    options.pop("on_progress")
    lost = (OSError, distributed.CancelledError, distributed.client.ClosedClientError)
    try:
        with distributed.Client(address, timeout=_CONNECT_S, set_as_default=False) as client:
            if not client.nthreads():
                raise Unavailable(f"The scheduler at {address} has no workers. Start some.")
            future = client.submit(_fit_remotely, topic, arguments, options, key=topic)
            staffed_at = time.monotonic()
            while not future.done():
                time.sleep(_LOOK_INTERVAL_S)
                if events := client.get_events(topic):
                    progress(*events[-1][1])
                if client.nthreads():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > _WORKERLESS_S:
                    raise Unavailable(f"The scheduler at {address} has lost its workers. Start some.")
            fit: FitResult = future.result()
            return fit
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
