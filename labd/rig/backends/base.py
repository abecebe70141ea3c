"""What a measurement session needs of a back end. `labd.inventory.backends` lists them."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from labd.dsp.arrays import Signal
from labd.inventory.schema import Device, Interface
from labd.protocol.requests import Knobs


@dataclass(frozen=True)
class Setup:
    interface: Interface
    device: Device
    knobs: Knobs
    inventory_folder: Path
    scratch_folder: Path
    seed: int
    all_inputs: bool = False
    """Whether to record the inputs that nothing is patched to as well."""


@dataclass(frozen=True)
class Returned:
    """What came back from one take, in units of full scale."""

    recorded: Signal
    direct: Signal | None = None
    dropouts: int = 0
    start_s: float = 0.0
    """The take's start, counted from the session's."""
    started_at: float = 0.0
    """The same as a Unix time."""
    inputs: Signal | None = None
    """Every input that was recorded: (samples, inputs)."""


class Backend(ABC):
    played_volts: float
    recorded_volts: float
    description: dict[str, Any]
    warnings: list[str]
    timeout_cause: str
    buffer_advice = "Raise the interface's buffer size"

    has_converters = False
    """False for software, which has no latency of its own and no full scale to clip at."""
    is_live = False
    """Hardware in real time. It can go away, it remembers the last take, and its process does not outlast the work."""
    is_split = False
    """Input and output are separate devices, perhaps with a clock each."""
    may_be_processed = False
    """Its audio passes the system's mixer, which may apply effects."""
    is_exact = False
    """A calculation that cannot change in mid-session, so nothing need be played to watch it."""

    @abstractmethod
    def time_limit_s(self, duration_s: float) -> float: ...

    @abstractmethod
    def play(self, samples: Signal, progress: Callable[[float], None]) -> Returned:
        """Plays one take, reporting the share done."""

    def input_peaks(self) -> dict[int, float]:
        """Return each input's peak since the last call, in units of full scale, by its number."""
        return {}

    def hand_over(self) -> None:
        """Leaves what is slow to open, and silent, for this process's next session. `close` then spares it."""
        return None

    def close(self) -> None:
        """Lets go of the interface."""
        return None


def describe_interface(interface: Interface) -> dict[str, Any]:
    description: dict[str, Any] = msgspec.to_builtins(interface)
    return description | {"output_volts": interface.played_volts}


def open_backend(setup: Setup) -> Backend:
    # Imported on demand: PortAudio may be missing, and the simulations need numba.
    module = importlib.import_module(setup.device.backend(setup.interface).module)
    backend: Backend = module.open_backend(setup)
    return backend
