"""Tidies the state folder: after a crash, and as temporary files grow old."""

import shutil
from contextlib import suppress
from datetime import timedelta

from labd.server.queue.job_queue import JobQueue
from labd.store.layout import StateFolder

KEPT_FOR = timedelta(days=7)


def settle_incoming(queue: JobQueue, state: StateFolder) -> None:
    """Publishes the files that the catalogue recorded before a crash. The others' steps will run again."""
    for path in state.incoming.glob("*.part"):
        if queue.catalogue.index.artifact(path.stem):
            state.publish(path.stem)
        else:
            path.unlink()


def remove_stale_files(queue: JobQueue, state: StateFolder) -> None:
    """Removes old uploads, renders and failed sessions' takes, unless an unfinished job needs them."""
    needed = needed_files(queue)
    oldest = (queue.clock.now() - KEPT_FOR).timestamp()
    for path in (*state.transfers.iterdir(), *state.work.iterdir()):
        # Somebody else's file there is no reason to stop the lab.
        with suppress(OSError):
            if path.name.split(".")[0] not in needed and path.lstat().st_mtime < oldest:
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()


def needed_files(queue: JobQueue) -> set[object]:
    """Return the ids of the unfinished jobs and of their uploads."""
    return {name for job in queue.jobs.values() for name in (job.id, *map(job.request.get, ("input", "output")))}
