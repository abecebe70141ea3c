"""`labd capture`: from an interface to a plugin, by a lab's own steps in this one process."""

import hashlib
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import typer

from labctl.cli.following import progress_display
from labctl.cli.meters import Meters, meter_display
from labctl.cli.output import note
from labctl.spreadsheets import as_number
from labd import notebook
from labd.cli import capture_setup
from labd.cli.remedies import REMEDIES
from labd.cli.two_files import Written, conclude, export_all, output_formats
from labd.errors import LabError, Unavailable, printable, worded
from labd.inventory.load import KNOB_NAME
from labd.inventory.schema import Device, Inventory, Knob, LabConfig, Measurement
from labd.jobs.kinds.task import Deadline
from labd.jobs.steps.rig.preparation import NO_CALIBRATION
from labd.models.families import NETWORKS
from labd.platform.addresses import own_folder
from labd.platform.inhibitor import Inhibitor
from labd.protocol import limits
from labd.protocol.knob_text import describe_knobs, differing_knobs
from labd.protocol.levels import level_advice
from labd.protocol.replies import MAIN_RIG, Artifact
from labd.protocol.requests import Fit, Join, Knobs, KnobValue, Level, Measure
from labd.queue_policy.order import snake
from labd.standalone.fitting import stopping_at_interrupt
from labd.standalone.local_lab import LocalLab
from labd.store.hdf5 import read_artifact

T = TypeVar("T")
_METER_S = 9
_GOING_ON = "The same command goes on with what was recorded."
_SESSION_MINUTES = 1.5


def positions_of(words: list[str]) -> dict[str, list[KnobValue]]:
    """Read --knob drive=0,5,10. A name alone is a knob from 0 to 10, at five positions, or at three among others."""
    positions: dict[str, list[KnobValue]] = {}
    for word in words:
        name, _, listed = (part.strip() for part in word.partition("="))
        usual: list[KnobValue] = [0.0, 2.5, 5.0, 7.5, 10.0] if len(words) == 1 else [0.0, 5.0, 10.0]
        values = [as_number(one.strip()) for one in listed.split(",") if one.strip()] if "=" in word else usual
        if not KNOB_NAME.fullmatch(name) or name in positions or not values:
            raise LabError(f"--knob {word} will not do. Name each knob once, like gain or gain=2,5,8 or mode=low,high.")
        is_switch = any(isinstance(one, str) for one in values)
        positions[name] = list(dict.fromkeys(str(one) if is_switch else float(one) for one in values))
    if sum(len(own) > 1 for own in positions.values()) > limits.JOINED_KNOBS:
        raise LabError(f"A model takes up to {limits.JOINED_KNOBS} knobs. Give the others one position each.")
    return positions


def _knob(positions: list[KnobValue]) -> Knob:
    if numbers := [one for one in positions if not isinstance(one, str)]:
        return Knob(min=min(numbers), max=max(numbers), default=numbers[0])
    return Knob(positions=list(map(str, positions)), default=positions[0])


@contextmanager
def _watchdog() -> Iterator[Callable[[Deadline], None]]:
    """Yield a function that takes a step's deadlines. Nothing but the end of the process frees a driver that hangs."""
    timers: list[threading.Timer] = []

    def give_up(cause: str) -> None:
        print(f"\nlabd: {cause} {_GOING_ON}", file=sys.stderr, flush=True)
        os._exit(1)

    def expect(deadline: Deadline) -> None:
        while timers:
            timers.pop().cancel()
        if deadline.failure:
            timers.append(threading.Timer(deadline.seconds, give_up, [deadline.failure.cause]))
            timers[0].daemon = True
            timers[0].start()

    try:
        yield expect
    finally:
        expect(Deadline())


def _wait_for_enter(text: str) -> None:
    typer.prompt(f"{text}, then Enter", "", show_default=False, prompt_suffix=" ", err=True)


class Sitting:
    """The work at the bench. Each recording is kept in `folder` until all is written, so that none is ever lost."""

    def __init__(self, lab: LocalLab, name: str, folder: Path) -> None:
        self._lab = lab
        self._name = name
        self._folder = folder

    def earlier_captures(self, settings: list[Knobs]) -> list[Artifact]:
        """Offer what a run that did not finish has recorded of these settings."""
        files = sorted(self._folder.glob("*.h5"))
        found = {path: read_artifact(path)[0] for path in files}
        wanted = [path for path, one in found.items() if one.knobs in settings]
        if not wanted:
            return []
        when = found[wanted[0]].created_at.astimezone().strftime("%d %b at %H:%M")
        question = f"A run on {when} recorded {len(wanted)} of these {len(settings)} settings. Go on with that?"
        return [self._lab.adopt(path) for path in wanted] if typer.confirm(question, True, err=True) else []

    def _until_it_works(self, action: Callable[[], T]) -> T:
        while True:
            try:
                with _watchdog() as self._lab.on_deadline:
                    return action()
            except Unavailable as error:
                # PortAudio lists the interfaces only once in a process, and after a replug an old number is another's.
                raise LabError(f"{error} {_GOING_ON}") from None
            except LabError as error:
                note(str(worded(error.message, REMEDIES)))
                if self._lab.catalogue.index.artifacts(self._name, "capture", 1):
                    note("All settings must share one input gain. To change it, start again and record them anew.")
                _wait_for_enter("See to that, or leave with Ctrl-C")

    def set_level(self, knobs: Knobs, watched_input: int) -> None:
        def attempt() -> str | None:
            meters = Meters(watched_input)
            with meter_display() as show:
                self._lab.on_change = lambda job: show(meters.lines(job))
                result = self._lab.perform(Level(device=self._name, knobs=knobs, duration_s=_METER_S)).result
            advice = level_advice(result["figures"]["peak_dbfs"])
            note(f"The peak was {result['figures']['peak_dbfs']:.1f} dBFS. {advice or 'That is a good level.'}")
            return advice

        while self._until_it_works(attempt) and typer.confirm("Show the meter again?", True, err=True):
            pass

    def record(self, knobs: Knobs) -> list[str]:
        """Record one setting, and return the warnings."""

        def attempt() -> list[str]:
            with progress_display() as show:
                self._lab.on_change = lambda job: show([job])
                result = self._lab.perform(Measure(device=self._name, knobs=knobs)).result
            self._folder.mkdir(parents=True, exist_ok=True)
            kept = self._folder / f"{_digest(describe_knobs(knobs))}.h5"
            shutil.copyfile(self._lab.state.artifact(result["capture"]), kept.with_suffix(".part"))
            kept.with_suffix(".part").replace(kept)
            return result["warnings"]

        return self._until_it_works(attempt)


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _record_all(lab: LocalLab, name: str, settings: list[Knobs], folder: Path) -> list[str]:
    """Record the settings that are not there yet, and return all the warnings."""
    sitting = Sitting(lab, name, folder)
    earlier = sitting.earlier_captures(settings)
    warnings = [text for capture in earlier for text in capture.summary["warnings"]]
    due = [knobs for knobs in settings if knobs not in [capture.knobs for capture in earlier]]
    patch = lab.inventory.devices[name].patch
    if not (due and patch):
        return warnings
    note(f"{len(due)} setting{'s' * (len(due) > 1)} will take about {_SESSION_MINUTES * len(due):.0f} minutes or more.")
    note("Never connect an amplifier's speaker jack to the interface. Use a load box's line output.")
    if earlier:
        _wait_for_enter(f"Connect {name} from {patch} with the gains just as they were")
    else:
        loudest = " at the loudest of its settings" * (len(due) > 1)
        _wait_for_enter(f"Connect {name} from {patch}, and switch it on{loudest}")
    if not earlier:
        sitting.set_level(due[0], patch.input)
    for knobs in due:
        if knobs:
            moves = describe_knobs(knobs).replace(" ", ", ").replace("=", " to ")
            _wait_for_enter(f"Set {moves} ({settings.index(knobs) + 1} of {len(settings)})")
        warnings += sitting.record(knobs)
    note("The recording is done, and you may unplug it.")
    return warnings


def capture_device(
    outs: list[Path],
    knob_words: list[str],
    safe_volts: float,
    sets_up: bool,
    export_options: dict[str, Any],
    as_json: bool,
) -> bool:
    """Return whether every file was written."""
    formats = output_formats(outs, [], export_options, None)
    positions = positions_of(knob_words)
    settings = list(snake(positions))
    across = differing_knobs(settings)
    name = export_options["name"] or printable(outs[0].stem)
    bench = capture_setup.bench(sets_up)
    note(f"Using {bench.interface.key}. To change that, add --setup.")
    knobs = {knob: _knob(own) for knob, own in positions.items()}
    device = Device(name=name, rig=MAIN_RIG, patch=bench.patch, safe_input_volts=safe_volts, knobs=knobs)
    # A model with knobs has no use for the further playing that a network needs.
    measure = Measurement(max_playing_s=20) if across else Measurement()
    config = LabConfig(interface=bench.interface, rigs={MAIN_RIG: bench.interface}, measure=measure)
    lab = LocalLab()
    lab.inventory = Inventory("", config, {name: device})
    folder = own_folder() / "unfinished" / _digest(f"{outs[0].resolve()} {name}")
    search = {key: export_options[key] for key in ("budget_s", "iterations", "seed")}
    written = Written(export_options)
    with closing(Inhibitor()) as inhibitor:
        inhibitor.update(has_work=True)
        warnings = _record_all(lab, name, settings, folder)
        with progress_display() as show:
            lab.on_change = lambda job: show([job])
            with stopping_at_interrupt(lab):
                request = Join(source=name, across=across, **search) if across else Fit(capture=name, **search)
                result = lab.perform(request).result
            # As with any capture tool, the model is as loud as the input's gain makes it.
            result["warnings"] = [one for one in dict.fromkeys(warnings + result["warnings"]) if one != NO_CALIBRATION]
            model = notebook.FittedModel(lab, result["model"], result)
            if model.family in NETWORKS:
                written.options |= {"budget_s": None, "iterations": None}
            export_all(model, formats, written, lambda job: show([job]))
    if not (written.errors or lab.is_stopped):
        shutil.rmtree(folder, ignore_errors=True)
    return conclude(model, written, as_json)
