"""The keys of the inventory files. Each description completes "Set it to ..." in an error message."""

import re
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct, field

from labd.errors import LabError, Message, suggest
from labd.inventory.backends import DEVICE_BACKENDS, INTERFACE_BACKENDS, BackendKind
from labd.protocol.replies import MAIN_RIG

FORMAT_VERSION = 2
NOMINAL_VOLTS = 1.0
"""What full scale counts as where it has no voltage, or where that does not matter."""
HOTTEST_VOLTS = 35.0
"""+30 dBu, which no interface exceeds. While the volts are unknown, a device is protected as if from this."""
HIGHEST_OF_FULL_SCALE = 0.9
"""Leaves room for the peaks between samples, and for a loopback with a little gain."""

Text = Annotated[str, Meta(description='text in quotes, such as "Ibanez TS9"')]
Number = Annotated[float, Meta(ge=-1e12, le=1e12, description="a number, such as 0.5")]
Channel = Annotated[int, Meta(ge=1, le=256, description="a channel number; channels count from 1")]
Volts = Annotated[float, Meta(ge=1e-3, le=1000, description="a peak voltage from 0.001 to 1000")]
Dbu = Annotated[float, Meta(ge=-40, le=40, description="the data sheet's maximum level in dBu, such as 15.5")]
Seconds = Annotated[float, Meta(ge=0, le=86400, description="a number of seconds from 0 to 86400")]
Words = Annotated[list[str], Meta(description='a list of texts in quotes, such as ["a", "b"]')]


class Patch(Struct, frozen=True):
    output: Channel
    input: Channel

    def __str__(self) -> str:
        return f"output {self.output} to input {self.input}"


def without_card_number(name: str) -> str:
    """ALSA's names end in "(hw:CARD,DEVICE)", and the card's number changes with a replug."""
    return re.sub(r"(?<=\S) \(hw:\d+,(\d+)\)", lambda match: "" if match[1] == "0" else f" (device {match[1]})", name)


Decibels = Annotated[float, Meta(ge=-200, le=100, description="a number of decibels")]
Switch = Annotated[bool, Meta(description="true or false")]
MidiNumber = Annotated[int, Meta(ge=0, le=127, description="a whole number from 0 to 127")]
Position = Annotated[float | str, Meta(description="a number, or the name of a position")]


class Faults(Struct, kw_only=True):
    """What the virtual interface gets wrong, to rehearse a bad night."""

    gain_db: Decibels = 0.0
    inverts: Switch = False
    noise_dbfs: Decibels = -108.0
    dropouts: Annotated[float, Meta(ge=0, le=1, description="the share of takes, from 0 to 1")] = 0.0
    unplugged: Switch = False


if TYPE_CHECKING:
    BackendName = str
else:
    _BACKEND_CHOICES = " or ".join(f'"{name}"' for name in INTERFACE_BACKENDS)
    BackendName = Annotated[Literal[tuple(INTERFACE_BACKENDS)], Meta(description=_BACKEND_CHOICES)]


class Interface(Struct, kw_only=True):
    backend: BackendName
    name: Text = ""
    input_name: Text = ""
    host_api: Text = ""
    jack_server: Text = ""
    exclusive: Switch = True
    label: Text = ""
    """What tells it from another rig's interface of the same name. Where one is needed, it is that rig's name."""
    sample_rate: Annotated[
        int, Meta(ge=16000, le=192000, description="a rate in Hz from 16000 to 192000, such as 48000")
    ] = 48000
    buffer_samples: (
        Annotated[int, Meta(ge=32, le=16384, description="a number of samples from 32 to 16384, such as 2048")] | None
    ) = None
    loopback: Patch | None = None
    digital_loopback: Switch = False
    output_volts: Volts | None = None
    input_volts: Volts | None = None
    output_dbu: Dbu | None = None
    input_dbu: Dbu | None = None
    faults: Faults = field(default_factory=Faults)

    @property
    def key(self) -> str:
        """Return the interface's name and rate. A calibration holds for as long as this stays the same."""
        return f"{self.identity} at {self.sample_rate} Hz"

    @property
    def identity(self) -> str:
        names = " into ".join(map(without_card_number, filter(None, (self.name, self.input_name))))
        return (names if self.is_physical else self.backend) + f" ({self.label})" * bool(self.label)

    @property
    def is_physical(self) -> bool:
        return INTERFACE_BACKENDS[self.backend].is_physical

    @property
    def played_volts(self) -> float:
        """Return the voltage that full scale plays as, going by lab.toml alone."""
        return self.output_volts or NOMINAL_VOLTS

    @property
    def recorded_volts(self) -> float:
        """Return the voltage that records as full scale. The virtual interface has a line input's headroom."""
        return self.input_volts or INTERFACE_BACKENDS[self.backend].input_volts


class Measurement(Struct, kw_only=True):
    dry_recordings: Words = []
    trainer_input: str | None = None
    max_playing_s: Annotated[float, Meta(ge=20, le=180, description="a number from 20 to 180")] = 180.0


class Compute(Struct, kw_only=True):
    cluster: Text = ""
    cluster_fits: Annotated[int, Meta(ge=1, le=256, description="a whole number from 1 to 256")] = 8
    parallel_fits: Annotated[int, Meta(ge=1, le=256, description="a whole number from 1 to 256")] | None = None


class CalibrationLimits(Struct, kw_only=True):
    gain_db: Decibels = 0.5
    response_db: Decibels = 1.5
    noise_dbfs: Decibels = -70.0
    thd_n_db: Decibels = -55.0
    valid_h: Annotated[float, Meta(gt=0, le=1e6, description="a number of hours")] = 48.0

    @property
    def top_thd_n_db(self) -> float:
        """Return the limit of THD+N at the top level. Cubic distortion is 12 dB higher there than at half of it."""
        return self.thd_n_db + 12


class Tolerances(Struct, kw_only=True):
    gain_db: Decibels = 0.5
    response_db: Decibels = 0.6
    thd_db: Decibels = 3.0
    noise_db: Decibels = 6.0
    timing_percent: Annotated[float, Meta(ge=0, description="a percentage")] = 5.0


class Storage(Struct, kw_only=True):
    min_free_mib: Annotated[int, Meta(ge=0, description="a whole number of MiB")] = 512


class Notify(Struct, kw_only=True):
    urls: Words = []
    events: Annotated[
        list[Literal["failed", "drift", "operator", "finished", "held", "released", "clock", "overridden"]],
        Meta(description='a list of event names, such as ["failed", "finished"]'),
    ] = field(default_factory=lambda: ["failed", "drift", "operator", "finished", "held", "overridden"])


class Recurring(Struct, kw_only=True):
    job: Annotated[
        Literal["calibration", "time-variance", "measure", "run"],
        Meta(description='"calibration", "time-variance", "measure" or "run"'),
    ]
    device: Text = ""
    rig: Text = ""
    knobs: dict[str, Position] = {}
    model: Text = ""
    every: Text | None = None
    cron: Text | None = None
    zone: Text | None = None


RoleName = Annotated[Literal["viewer", "member", "admin"], Meta(description='"viewer", "member" or "admin"')]


class Access(Struct, kw_only=True):
    default_role: RoleName = "member"
    highest_priority: Annotated[int, Meta(ge=0, description="a whole number, such as 10")] = 10
    longest_booking_h: Annotated[float, Meta(gt=0, le=1e5, description="a number of hours")] = 168.0


class LabConfig(Struct, kw_only=True):
    format_version: Annotated[int, Meta(ge=1, description="1 or 2")] = 1
    name: Text = "lab"
    interface: Interface = field(default_factory=lambda: Interface(backend="virtual"))
    """Once loaded, it is the first rig's. A worker's is that of its job's rig."""
    rigs: dict[str, Interface] = {}
    """Once loaded, it has all of them, the main one first."""
    measure: Measurement = field(default_factory=Measurement)
    compute: Compute = field(default_factory=Compute)
    calibration: CalibrationLimits = field(default_factory=CalibrationLimits)
    tolerances: Tolerances = field(default_factory=Tolerances)
    storage: Storage = field(default_factory=Storage)
    notify: Notify = field(default_factory=Notify)
    access: Access = field(default_factory=Access)
    users: dict[str, RoleName] = {}
    schedules: dict[str, Recurring] = {}


class Midi(Struct, kw_only=True):
    port: Text
    channel: Annotated[int, Meta(ge=1, le=16, description="a MIDI channel from 1 to 16")] = 1
    api: Text = ""


class Knob(Struct, kw_only=True):
    """A pot with a range, or a switch with named `positions`."""

    min: Number = 0.0
    max: Number = 1.0
    default: Position | None = None
    positions: Words = []
    actuator: (
        Annotated[Literal["operator", "midi", "command"], Meta(description='"operator", "midi" or "command"')] | None
    ) = None
    cc: MidiNumber | None = None
    midi_values: Annotated[list[MidiNumber], Meta(description="a list of whole numbers from 0 to 127")] = []
    command: Words = []


class Device(Struct, kw_only=True):
    format_version: Annotated[int, Meta(ge=1, description="1 or 2")] = 1
    name: Text = ""
    make: Text = ""
    model: Text = ""
    serial: Text = ""
    owner: Text = ""
    location: Text = ""
    notes: Text = ""
    rig: Text = ""
    """Once loaded, it is empty only for software, which needs no rig."""
    patch: Patch | None = None
    command: Words | None = None
    netlist: Text | None = None
    input_node: Text = "in"
    output_node: Text = "out"
    virtual: Text | None = None
    safe_input_volts: Volts = 1.0
    quiet: Switch = False
    digital: Switch = False
    steady: Switch = True
    on_cluster: Switch = True
    warm_up_s: Seconds = 0.0
    settle_s: Seconds = 0.0
    timeout_s: Seconds = 0.0
    midi: Midi | None = None
    tolerances: Tolerances | None = None
    knobs: dict[str, Knob] = {}

    def uses(self, interface: Interface) -> bool:
        """Return whether its takes pass through the lab's interface, and so depend on its calibration."""
        return self.backend(interface) is INTERFACE_BACKENDS[interface.backend]

    def backend(self, interface: Interface) -> BackendKind:
        return INTERFACE_BACKENDS[interface.backend] if self.patch else DEVICE_BACKENDS[self.kind]

    @property
    def kind(self) -> str:
        return next(kind for kind in DEVICE_KINDS if getattr(self, kind) is not None)

    @property
    def has_actuators(self) -> bool:
        """Return whether a person or a mechanism moves any of its knobs, so that it has one setting at a time."""
        return any(knob.actuator for knob in self.knobs.values())

    @property
    def may_use_cluster(self) -> bool:
        return self.kind in ("command", "netlist") and self.on_cluster and not self.has_actuators

    @property
    def is_editable(self) -> bool:
        """Return whether a client may change it. A knob's positions must never reach a program's arguments so."""
        return self.patch is not None and all(knob.actuator != "command" for knob in self.knobs.values())

    @property
    def manual_knobs(self) -> list[str]:
        """Return the knobs that only a person can move."""
        by_default = "operator" if self.patch else None
        return [name for name, knob in self.knobs.items() if (knob.actuator or by_default) == "operator"]


DEVICE_KINDS = ("patch", *DEVICE_BACKENDS)


class Inventory(Struct):
    folder: str
    lab: LabConfig
    devices: dict[str, Device]
    unavailable: dict[str, str] = {}
    """Why each device with a faulty netlist cannot be measured."""

    def why_unavailable(self, device: str) -> str | None:
        if problem := self.unavailable.get(device):
            return Message(f"'{device}' is unavailable: {problem} Then reload.", "reload")
        return None

    @property
    def first_rig(self) -> str:
        return next(iter(self.lab.rigs), MAIN_RIG)

    def rig_named(self, name: str | None) -> str:
        """Return the rig that a request means. With no name, that is the only one, or else the main one."""
        rigs = self.lab.rigs
        if name is None and (len(rigs) == 1 or MAIN_RIG in rigs):
            return self.first_rig
        if name is None:
            raise LabError(Message(f"This lab has several rigs. Name one: {', '.join(rigs)}.", "name-rig"))
        if name not in rigs:
            raise LabError(f"No rig '{name}'. {suggest(name, rigs)}")
        return name

    def interface_of(self, rig: str | None) -> Interface:
        """Return a rig's interface. Software has no rig, and takes its sample rate from the first one."""
        return self.lab.rigs.get(rig or "", self.lab.interface)

    def of_rig(self, noun: str, rig: str | None) -> str:
        """Return "interface of bench" for "interface". A lab with one rig need not say which."""
        return f"{noun} of {rig}" if rig and len(self.lab.rigs) > 1 else noun

    def patch_of(self, device: str) -> Patch | None:
        """Return the device's patch, or None for software, the interface itself and a device that has left."""
        return self.devices[device].patch if device in self.devices else None
