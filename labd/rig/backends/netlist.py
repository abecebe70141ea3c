"""A device that is a circuit, simulated in ngspice."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soxr

from labd.dsp.arrays import Signal
from labd.dsp.signals import advance
from labd.errors import LabError
from labd.inventory.netlists.cards import Card
from labd.inventory.netlists.circuit import Circuit, locate, read_circuit
from labd.protocol.knob_text import format_value
from labd.protocol.requests import Knobs
from labd.rig.backends.base import Backend, Returned, Setup
from labd.rig.backends.software import SoftwareBackend, run_program

OVERSAMPLING = 8
# The trapezoidal rule then puts a pole's slope 0.04 dB too low at 20 kHz. With no factor in common with the source's
# rate, the steps fall evenly between its points.
_STEPS_PER_SAMPLE = 11
# Straight lines between the source's points lose treble, and this gives it back.
_AGAINST_DROOP = np.array([-1, 14, -1]) / 12
_DIGITS = 13
_COMPLAINT = re.compile(
    r"error|too small|singular|converge|abort|unknown|undefined|could not|can't find", re.IGNORECASE
)
# ngspice then reads LTspice's and PSpice's functions and devices, in every file.
_SETTINGS = "set ngbehavior=ltpsa\n"


def simulate(
    circuit: Circuit, knobs: Knobs, volts: Signal, rate: int, folder: Path, limit_s: float | None = None
) -> Signal:
    """Return the voltage at the output node, less its value at rest, with `volts` at the input node."""
    if not shutil.which("ngspice"):
        raise LabError("ngspice is not installed. On Debian, run `sudo apt install ngspice`.")
    fast = OVERSAMPLING * rate
    source = soxr.resample(np.pad(volts.astype(float), (0, 8)), rate, fast, "VHQ")
    source = np.convolve(source, _AGAINST_DROOP, "same")
    step_s = 1 / (_STEPS_PER_SAMPLE * rate)
    duration_s = len(volts) / rate
    # ngspice lowers the case of a source's path, so the files are named from its working folder.
    deck = [
        "* written by labd",
        *(card.text for card in circuit.cards),
        *(f".param {name}={format_value(value)}" for name, value in knobs.items()),
        "Alabd %v([labd_in]) labd_source",
        '.model labd_source filesource (file="input.txt" amploffset=[0] amplscale=[1] timerelative=false)',
        # Not every node's name may stand in brackets.
        f"Elabd_in {circuit.input_node} 0 labd_in 0 1",
        f"Elabd_out labd_out 0 {circuit.output_node} 0 1",
        ".save v(labd_out)",
        f".tran {step_s:.12g} {duration_s:.12g} 0 {step_s:.12g}",
        ".end\n",
    ]
    (folder / "circuit.cir").write_text("\n".join(deck), encoding="utf-8")
    (folder / ".spiceinit").write_text(_SETTINGS)
    try:
        _write_source(folder / "input.txt", source, fast)
        _, log = run_program(
            ["ngspice", "-b", "-r", "output.raw", "circuit.cir"], folder, folder / "ngspice.log", limit_s
        )
        times, output = _read_raw(folder / "output.raw")
    finally:
        for name in ("input.txt", "output.raw"):
            (folder / name).unlink(missing_ok=True)
    if not len(times) or times[-1] < duration_s - 2 / fast or not np.isfinite(output).all():
        said = " ".join(list(dict.fromkeys(_complaints(log)))[:4]) or log[-300:]
        if len(times) or re.search("too small|singular|converge", log, re.IGNORECASE):
            raise LabError(
                f"{circuit.name} does not converge in ngspice, at {times[-1] if len(times) else 0:.4f} s. Give every "
                f"node a path to ground, and ideal parts some series resistance. ngspice said: {said[:600]}"
            )
        card = _blamed_card(circuit, log)
        where = f"{card.place}: `{card.text[:200]}`" if card else "the netlist"
        is_missing = re.search(r"unknown subckt|(find|valid).*model", said, re.IGNORECASE)
        fix = f"Correct {where}" + (", or copy in the .model or .subckt that it uses" if is_missing else "")
        raise LabError(f"ngspice cannot simulate {circuit.name}. {fix}. ngspice said: {said[:600]}")
    even = _on_even_times(times, output - output[0], np.arange(OVERSAMPLING * len(volts)) / fast)
    return advance(soxr.resample(even, fast, rate, "VHQ"), 0, len(volts))


def _on_even_times(times: Signal, volts: Signal, wanted: Signal) -> Signal:
    """Interpolate by straight lines, less what the curvature makes those miss."""
    times, first = np.unique(times, return_index=True)
    volts = volts[first]
    curvature = np.gradient(np.gradient(volts, times), times)
    after = np.clip(np.searchsorted(times, wanted), 1, len(times) - 1)
    missed = 0.5 * (times[after] - wanted) * (wanted - times[after - 1]) * np.interp(wanted, times, curvature)
    return np.asarray(np.interp(wanted, times, volts) - missed)


def _complaints(log: str) -> list[str]:
    """Return the lines that complain, each with the one after it, which is where ngspice quotes the netlist."""
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    return [
        line for index, line in enumerate(lines) if any(map(_COMPLAINT.search, lines[max(0, index - 1) : index + 1]))
    ]


def _blamed_card(circuit: Circuit, log: str) -> Card | None:
    """ngspice counts the lines of its own rewriting of the deck, so the card is found by what it quotes."""
    complaints = " ".join(_complaints(log)).lower()
    said = re.split(r"[\s:,'\"\[\]()]+", complaints)
    # Inside a subcircuit, R1 is quoted as r.x1.r1.
    words = [word.strip(".").rsplit(".", 1)[-1] for word in said]
    parts = [card for card in circuit.cards if not card.keyword.startswith(".")]
    for word in words:
        if named := [card for card in parts if card.keyword == word]:
            return max(named, key=lambda card: sum(token in said for token in card.text.lower().split()))
    missing = re.findall(r"(?:parameter|function|model|subckt)\W+(\w+)", complaints)
    uses = (card for word in missing for card in circuit.cards if word in re.findall(r"\w+", card.text.lower()))
    return next(uses, None)


def _write_source(path: Path, volts: Signal, rate: int) -> None:
    """Lines of time and voltage. Millions of them are formatted as arrays of digits, which printf is too slow for."""

    def column(numbers: Signal, exponent: int, end: bytes) -> Signal:
        whole = np.rint(np.abs(numbers) * 10.0**exponent).astype(np.int64)
        text = np.tile(np.frombuffer(b"+" + b"0" * _DIGITS + f"e-{exponent}".encode() + end, np.uint8), (len(whole), 1))
        text[numbers < 0, 0] = ord("-")
        for place in range(_DIGITS, 0, -1):
            whole, digit = np.divmod(whole, 10)
            text[:, place] += digit.astype(np.uint8)
        return text

    with path.open("wb") as file:
        for start in range(0, len(volts), 1 << 16):
            piece = volts[start : start + (1 << 16)]
            times = (start + np.arange(len(piece))) / rate
            file.write(np.hstack([column(times, 11, b" "), column(piece, 9, b"\n")]).tobytes())


def _read_raw(path: Path) -> tuple[Signal, Signal]:
    _, _, data = (path.read_bytes() if path.exists() else b"").partition(b"Binary:\n")
    points = np.frombuffer(data, float, len(data) // 16 * 2).reshape(-1, 2)
    return points[:, 0], points[:, 1]


class NetlistBackend(SoftwareBackend):
    is_exact = True

    def __init__(self, setup: Setup) -> None:
        assert setup.device.netlist
        super().__init__(setup, "ngspice")
        device = setup.device
        path = locate(setup.device.netlist, setup.inventory_folder)
        self._circuit = read_circuit(path, device.input_node, device.output_node)
        self.warnings += self._circuit.warnings
        netlist = "\n".join(card.text for card in self._circuit.cards)
        self.description |= {"oversampling": OVERSAMPLING, "netlist": netlist}

    def time_limit_s(self, duration_s: float) -> float:
        return self.setup.device.timeout_s or 60 + 100 * duration_s

    def play(self, samples: Signal, progress: Callable[[float], None]) -> Returned:
        setup = self.setup
        volts = simulate(
            self._circuit, setup.knobs, samples, setup.interface.sample_rate, setup.scratch_folder, self.own_limit_s
        )
        return Returned(volts.astype(np.float32))


def open_backend(setup: Setup) -> Backend:
    return NetlistBackend(setup)
