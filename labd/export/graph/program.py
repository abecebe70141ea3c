"""Signals, and the operations that make one from others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from labd.errors import LabError
from labd.export.graph.expressions import Expression, Value, expression, in_order, variable
from labd.models.chains.resampled import Conversion
from labd.models.families.neural.network import WaveNet

_HIGHEST_HOST_RATE = 192000


@dataclass(frozen=True)
class Control:
    """A parameter that the user can turn. A switch has `positions`, and its value is an index among them."""

    name: str
    low: float
    high: float
    default: float
    unit: str = ""
    positions: tuple[str, ...] = ()


@dataclass
class State:
    """A value that a kernel keeps from one sample to the next, or for `reach` samples."""

    name: str
    initial: Expression
    reach: int
    next: Expression = field(default_factory=lambda: expression(0))

    @property
    def last(self) -> Expression:
        """Return the value that was kept at the previous sample."""
        return variable(self.name)

    def ago(self, samples: Expression) -> Expression:
        """Return the value that was kept a whole number of samples ago."""
        return Expression("past", (samples.within(1, self.reach),), self.name, is_audio=True)

    def keep(self, value: Value) -> Expression:
        """Keep a value for the next sample, and return it."""
        self.next = expression(value)
        return self.next


class Kernel:
    """The arithmetic of one sample, recorded by calling `function(kernel, *inputs)`."""

    def __init__(self, function: Callable[..., Expression], input_count: int, parameter_count: int = 0) -> None:
        self.inputs = [f"x{index}" for index in range(input_count)]
        self.parameters = [variable(f"p{index}") for index in range(parameter_count)]
        self.states: list[State] = []
        self.output = function(self, *map(variable, self.inputs))

    def state(self, initial: Value = 0.0, reach: int = 1) -> State:
        """Add a state that starts at `initial` and remembers `reach` samples."""
        self.states.append(State(f"s{len(self.states)}", expression(initial), reach))
        return self.states[-1]

    @property
    def results(self) -> list[Expression]:
        """Return each state's next value, and then the output."""
        return [*(state.next for state in self.states), self.output]


@dataclass(frozen=True, eq=False)
class Signal:
    """A signal at `factor` times the model's rate. An instance of this base class is the model's input."""

    name: str
    factor: int


@dataclass(frozen=True, eq=False)
class Computed(Signal):
    """The output of a kernel, which takes one sample of each source."""

    kernel: Kernel
    sources: tuple[Signal, ...]


@dataclass(frozen=True, eq=False)
class Staged(Signal):
    """The output of one kernel run several times in series, with a row of parameters for each stage."""

    kernel: Kernel
    source: Signal
    rows: list[list[Expression]]


@dataclass(frozen=True, eq=False)
class Filtered(Signal):
    """The output of a FIR at the higher of its source's rate and its own. Upsampling inserts zeros first."""

    source: Signal
    taps: list[Expression]


@dataclass(frozen=True, eq=False)
class Neural(Signal):
    """The output of an A2 network."""

    source: Signal
    network: WaveNet


@dataclass(frozen=True, eq=False)
class Converted(Signal):
    """Its source at another rate. The signals that follow are at that rate, until they are converted back."""

    source: Signal
    conversion: Conversion


class Program:
    """A model's signals and controls at `rate` Hz. If it `follows_host`, coefficients depend on the host's rate."""

    def __init__(self, rate: int, follows_host: bool = False) -> None:
        self.rate = rate
        self.highest_rate = max(rate, _HIGHEST_HOST_RATE) if follows_host else rate
        self._running_rate = Expression("host_rate") if follows_host else rate
        self.controls: list[Control] = []
        self.control_prefix = ""
        """It goes ahead of the name of each control that is added."""
        self.signals = [Signal("input", 1)]
        """Each signal comes after its sources, and the last is the output."""

    def rate_of(self, signal: Signal) -> Any:
        """Return a signal's rate in Hz: a number, or an expression that design formulas can take in its place."""
        return self._running_rate * signal.factor

    def control(self, control: Control) -> Expression:
        """Add a control, and return the expression for its value."""
        self.controls.append(replace(control, name=self.control_prefix + control.name))
        return Expression("control", data=len(self.controls) - 1)

    def compute(self, function: Callable[..., Expression], *sources: Signal) -> Signal:
        """Add the signal that `function(kernel, *samples)` computes from the sources."""
        kernel = Kernel(function, len(sources))
        return self._add(Computed(self._name(function.__name__), sources[0].factor, kernel, sources))

    def stage(self, function: Callable[..., Expression], source: Signal, rows: Sequence[Sequence[Value]]) -> Signal:
        """Add the signal that `function` computes when run in series, once for each row of parameters."""
        kernel = Kernel(function, 1, len(rows[0]))
        values = [list(map(expression, row)) for row in rows]
        return self._add(Staged(self._name(function.__name__), source.factor, kernel, source, values))

    def filter(self, taps: Sequence[Value], source: Signal, factor: int = 1) -> Signal:
        """Add the source filtered by a FIR, at `factor` times the model's rate."""
        return self._add(Filtered(self._name("fir"), factor, source, list(map(expression, taps))))

    def infer(self, network: WaveNet, source: Signal) -> Signal:
        """Add the output of a network."""
        return self._add(Neural(self._name("network"), 1, source, network))

    def convert(self, conversion: Conversion, source: Signal) -> Signal:
        """Add the source at a lower rate than the model's, or back at the model's."""
        self._running_rate = conversion.to_rate
        return self._add(Converted(self._name("converted"), 1, source, conversion))

    def _name(self, what: str) -> str:
        return f"{what.strip('_')}{len(self.signals)}"

    def _add(self, signal: Signal) -> Signal:
        self.signals.append(signal)
        return signal

    def coefficients(self) -> list[Expression]:
        """Return the expressions that the signals use and that depend on controls but not on audio."""
        return list(dict.fromkeys(one for one in self._used() if not (one.is_constant or one.is_audio)))

    def _used(self) -> Iterator[Expression]:
        for signal in self.signals:
            if isinstance(signal, Filtered):
                yield from signal.taps
            if isinstance(signal, Staged):
                yield from (value for row in signal.rows for value in row)
            if isinstance(signal, Computed | Staged):
                roots = [*signal.kernel.results, *(state.initial for state in signal.kernel.states)]
                yield from roots
                yield from (operand for one in in_order(roots) if one.is_audio for operand in one.operands)


def not_exportable(kind: str) -> LabError:
    """Return the error for a kind of block whose arithmetic is not registered in this package."""
    return LabError(f"The model's '{kind}' block cannot be exported as a plugin or to Faust. labd can still render it.")
