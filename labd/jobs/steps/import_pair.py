"""The import step: a dry and a wet file become a capture."""

import numpy as np
import soxr

from labd.dsp.alignment import find_arrival
from labd.dsp.arrays import Signal
from labd.dsp.metrics import correlation, esr
from labd.dsp.pair_diagnostics import clock_error, seems_swapped
from labd.dsp.programme import probe, whole_session
from labd.dsp.recording import Segment
from labd.dsp.signals import blocks, flat_tops
from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.task import Outcome
from labd.protocol.requests import Import
from labd.protocol.summaries import CaptureSummary
from labd.rig.audio_files import pick_channel, read_audio, require_signal
from labd.store.captures import Capture, Take

SHORTEST_S = 0.5


def run(context: Context) -> Outcome:
    request = context.request(Import)
    warnings: list[str] = []
    dry, rate = _read(context, request.input, request.input_name, request.input_channel, "input", warnings)
    wet, wet_rate = _read(context, request.output, request.output_name, request.output_channel, "output", warnings)
    if flat_tops(wet).any():
        warnings.append(
            f"{request.output_name} is clipped at full scale. Unless that is the device's own sound, record it "
            "again at a lower level."
        )
    comparable = wet
    if wet_rate != rate:
        comparable = soxr.resample(wet, wet_rate, rate, "VHQ")
        warnings.append(f"{request.output_name} is at {wet_rate} Hz, and is resampled to the dry file's {rate} Hz.")
    context.progress(0.4, "aligning")
    true_rate = float(wet_rate)
    if request.delay_samples is None and (error := clock_error(dry, comparable, rate)):
        true_rate *= 1 + error
        comparable = soxr.resample(wet, true_rate, rate, "VHQ")
        warnings.append(
            f"The two files' clocks are {abs(error) * 1e6:.1f} ppm apart, and the drift was corrected. For the best "
            "model, play and record through one interface."
        )
    delay = _find_delay(request, dry, comparable, rate) if request.delay_samples is None else request.delay_samples
    start = max(0, -delay)
    stop = min(len(dry), len(comparable) - delay)
    if stop - start < SHORTEST_S * rate:
        raise LabError(f"The two files overlap for under {SHORTEST_S} s. Record a longer passage.")
    warnings += _oddities(request, dry[start:stop], comparable[start + delay : stop + delay], rate)
    take = Take(
        played=dry,
        recorded=wet,
        played_volts=request.input_volts,
        recorded_volts=request.output_volts,
        recorded_rate=true_rate,
        score_from_sample=start + _holdout_start(dry[start:stop], request.holdout),
        delay_samples=delay,
    )
    if segments := _stimulus_segments(dry, rate):
        if start > segments["silence"].length // 6 or stop < segments["scoring"].start + rate:
            raise LabError(
                f"{request.output_name} lacks the start or the end of the stimulus. Record all of it, silences too."
            )
        take.segments = segments
        take.score_from_sample = segments["scoring"].start
    summary: CaptureSummary = {
        "source": "imported",
        "sample_rate": rate,
        "duration_s": (stop - start) / rate,
        "held_back_s": (stop - take.score_from_sample) / rate,
        "delay_samples": delay,
        "warnings": warnings,
    }
    capture = context.save("capture", Capture(rate, {"playing": take}).tree(), summary)
    return Outcome({"capture": capture.id, "delay_samples": delay, "warnings": warnings}, [capture])


def _read(
    context: Context, upload: str, name: str, channel: int | None, side: str, warnings: list[str]
) -> tuple[Signal, int]:
    channels, rate = read_audio(context.upload(upload), name)
    samples, remark = pick_channel(channels, name, channel, f"Choose one with --{side}-channel.")
    require_signal(samples, name)
    if len(samples) < SHORTEST_S * rate:
        raise LabError(f"{name} is too short: {len(samples) / rate:.3f} s. Give at least {SHORTEST_S} s of playing.")
    warnings += filter(None, [remark])
    return samples, rate


def _find_delay(request: Import, dry: Signal, wet: Signal, rate: int) -> int:
    arrival = find_arrival(dry.astype(float), wet.astype(float), rate)
    if not arrival.is_clear:
        raise LabError(
            f"{request.input_name} and {request.output_name} seem unrelated: no alignment makes them alike. "
            "Check that they are the same performance, or give --delay."
        )
    return arrival.delay(rate, known_latency=0)


def _oddities(request: Import, dry: Signal, wet: Signal, rate: int) -> list[str]:
    if esr(dry, wet) < 1e-8:
        return ["The two files are identical. Unless the device is a wire, give its recording as --output."]
    if seems_swapped(dry, wet, rate):
        return [
            f"The files may be swapped: {request.input_name} is the more compressed. Unless the device is a gate or an "
            "expander, exchange --input and --output."
        ]
    return []


def _stimulus_segments(dry: Signal, rate: int) -> dict[str, Segment] | None:
    """Where each test signal lies, if the dry file is the one that `labctl stimulus` writes, at any gain."""
    opening = probe(rate, 1.0).samples
    if len(dry) < len(opening) or correlation(opening, dry[: len(opening)].astype(float)) < 0.9999:
        return None
    session = whole_session(rate)
    same = len(dry) >= len(session) and correlation(session.samples, dry[: len(session)].astype(float)) > 0.9999
    if not same:
        raise LabError("The dry file is an edited stimulus. Give the file as `labctl stimulus` wrote it.")
    return session.segments


def _holdout_start(dry: Signal, share: float) -> int:
    """Where the last `share` of the guitar input starts. Silence does not count, so a run-out is never all of it."""
    if share == 0:
        return len(dry)
    size = max(1, len(dry) // 1000)
    levels = blocks(dry, size).std(axis=1)
    (sounding,) = np.nonzero(levels >= 0.03 * np.percentile(levels, 99))
    return int(sounding[int((1 - share) * len(sounding))]) * size
