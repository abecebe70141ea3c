"""Which calibration applies to a patch, and what is known of the outputs' volts. The daemon reads this too."""

from collections.abc import Sequence
from datetime import datetime

import msgspec
from msgspec import Struct

from labd.errors import Message
from labd.inventory.schema import HIGHEST_OF_FULL_SCALE, HOTTEST_VOLTS, Interface, Patch, without_card_number
from labd.protocol.replies import Artifact
from labd.protocol.summaries import CalibrationSummary, summary_of
from labd.store.catalogue import Catalogue

STATED_VOLTS_FACT = "stated volts"


class OutputVolts(Struct, frozen=True):
    """Peak volts at full scale. Each calibration hands this on to the next, in its summary."""

    metered: dict[int, float] = {}
    """By output. 0 stands for a reading whose output was not noted."""
    stated: float | None = None
    """By a command. It holds until lab.toml states something new."""
    outdated: float | None = None
    """What lab.toml stated when the gain moved, or when that command was given."""

    def known(self, interface: Interface, output: int | None = None) -> float | None:
        """Return an output's peak volts at full scale, or None.

        An unmetered one counts as the hottest that was metered.
        """
        if self.metered:
            return self.metered.get(output or 0) or max(self.metered.values())
        if not interface.is_physical:
            return interface.played_volts
        return self.stated if interface.output_volts in (None, self.outdated) else interface.output_volts

    def top_of_full_scale(self, interface: Interface, output: int | None, safe_volts: float) -> float:
        """Return the highest peak to play into a device that takes `safe_volts`."""
        return min(HIGHEST_OF_FULL_SCALE, safe_volts / (self.known(interface, output) or HOTTEST_VOLTS))

    def warning(self, interface: Interface) -> str | None:
        if self.known(interface):
            return None
        return Message("The output's volts are unknown, so no device is measured. State or measure them.", "give-volts")


class StatedVolts(Struct, frozen=True):
    """What an admin said of one interface, and when."""

    volts: OutputVolts
    time: datetime


def stated_volts(catalogue: Catalogue) -> dict[str, StatedVolts]:
    """Return the volts that admins have stated, by the interface's identity."""
    return catalogue.fact(STATED_VOLTS_FACT, dict[str, StatedVolts], {})


def patch_in(artifact: Artifact) -> Patch | None:
    """Return the patch that a capture or a calibration went through. None for the loopback."""
    patch = (artifact.inventory_entry or {}).get("patch")
    return Patch(**patch) if patch else None


def went_through(capture: Artifact, calibration: Artifact | None, interface: Interface) -> bool:
    """Return whether a capture was made on this interface, at this rate.

    `calibration` is the one that was then in force.
    """
    if calibration:
        return without_card_number(summary_of(calibration, CalibrationSummary)["interface_key"]) == interface.key
    used = capture.interface or {}
    # A capture has the card's whole name, and lab.toml any part of it.
    is_same_card = not interface.is_physical or all(
        without_card_number(name).lower() in without_card_number(used.get(key, "")).lower()
        for key, name in (("name", interface.name), ("input_name", interface.input_name))
    )
    is_same_card &= used.get("label", "") == interface.label
    return is_same_card and (used.get("backend"), used.get("sample_rate")) == (interface.backend, interface.sample_rate)


class Calibrations:
    """`checks` holds, newest first, at least the latest calibration for each interface, patch and verdict."""

    def __init__(self, checks: Sequence[Artifact], interface: Interface, stated: StatedVolts | None = None) -> None:
        keyed = [
            (without_card_number(summary_of(check, CalibrationSummary)["interface_key"]), check) for check in checks
        ]
        self._checks = [check for key, check in keyed if key == interface.key]
        self.has_failures = not all(map(_passed, self._checks))
        self._has_loopback = interface.loopback is not None
        # Volts do not depend on the sample rate.
        same_card = (check for key, check in keyed if key.rpartition(" at ")[0] == interface.identity)
        newest = next(same_card, None)
        if stated and not (newest and newest.started_at > stated.time):
            self.volts = stated.volts
        else:
            self.volts = _volts_after(newest) if newest else OutputVolts()

    @classmethod
    def stored_in(cls, catalogue: Catalogue, interface: Interface) -> "Calibrations":
        return cls(catalogue.index.latest_calibrations(), interface, stated_volts(catalogue).get(interface.identity))

    @property
    def newest(self) -> Artifact | None:
        return next(iter(self._checks), None)

    def own(self, patch: Patch | None) -> Artifact | None:
        """Return the last calibration that passed on this very patch, or with None on the loopback."""
        return next((check for check in self._of(patch) if _passed(check)), None)

    def in_force(self, patch: Patch | None) -> Artifact | None:
        """Return the patch's own calibration, or failing that the loopback's or another patch's."""
        return self.own(patch) or self.own(None) or next(filter(_passed, self._checks), None)

    def failure(self, patch: Patch | None) -> Artifact | None:
        """Return the failed calibration that holds up measurements on a patch. The loopback's holds up all of them."""
        paths = [patch, None] if self._has_loopback else [patch]
        latest = [check for path in paths for check in self._of(path)[:1]]
        if not (latest or self._has_loopback):
            latest = self._checks[:1]
        return next((check for check in latest if not _passed(check)), None)

    def _of(self, patch: Patch | None) -> list[Artifact]:
        return [check for check in self._checks if patch_in(check) == patch]


def _passed(check: Artifact) -> bool:
    return summary_of(check, CalibrationSummary)["verdict"] == "pass"


def _volts_after(check: Artifact) -> OutputVolts:
    summary = summary_of(check, CalibrationSummary)
    if "volts" in summary:
        return msgspec.convert(summary["volts"], OutputVolts, str_keys=True)
    return OutputVolts({0: volts} if (volts := summary["output_volts"]) else {})
