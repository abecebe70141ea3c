"""The audio callback, which only copies between a stream's buffers and a take's."""

import gc
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from labd.dsp.arrays import Signal


class Transfer:
    """One take's buffers, in units of full scale: `outgoing` (samples) and `incoming` (samples, inputs)."""

    def __init__(self, samples: Signal, extra_samples: int, inputs: int) -> None:
        self.outgoing = np.pad(samples.astype(np.float32), (0, extra_samples))
        # Filled, so that the callback meets no page fault.
        self.incoming = np.full((len(self.outgoing), inputs), 0, np.float32)
        self.position = 0
        self.dropouts = 0
        self.first_frame = 0
        self.started = 0.0
        self.finished = threading.Event()


class Duplex:
    """Plays a transfer on the given outputs, counted from 0. Every other output, and every pause, gets zeros."""

    def __init__(self, outputs: Sequence[int], pre_roll_samples: int) -> None:
        self.has_stopped = False
        self.thread_id: int | None = None
        """The system's number for the thread that calls back, once it has."""
        self.outputs = outputs
        self._pre_roll_samples = pre_roll_samples
        self.frames = 0
        self._transfer: Transfer | None = None

    @contextmanager
    def running(self, transfer: Transfer) -> Iterator[None]:
        # A collection could start within the callback, and take longer than a buffer lasts.
        gc.disable()
        self._transfer = transfer
        try:
            yield
        finally:
            self._transfer = None
            gc.enable()

    def note_stop(self) -> None:
        self.has_stopped = True

    def __call__(self, incoming: Signal, outgoing: Signal, frames: int, _: object, status: object) -> None:
        outgoing.fill(0)
        if self.frames == 0:
            self.thread_id = threading.get_native_id()
        frame = self.frames
        transfer = self._transfer
        self.frames += frames
        if transfer is None or frame < self._pre_roll_samples or transfer.position == len(transfer.outgoing):
            return
        start = transfer.position
        if start == 0:
            transfer.first_frame = frame
            transfer.started = time.monotonic()
        elif status:
            transfer.dropouts += 1
        count = min(frames, len(transfer.outgoing) - start)
        for output in self.outputs:
            outgoing[:count, output] = transfer.outgoing[start : start + count]
        transfer.incoming[start : start + count] = incoming[:count]
        transfer.position = start + count
        if transfer.position == len(transfer.outgoing):
            transfer.finished.set()
