"""The import step: a dry and a wet file become a capture."""

from dataclasses import replace

import numpy as np

from labd.audio_files.files import pick_channel, read_audio, require_audio_rate, require_signal
from labd.dsp.arrays import Mask, Signal
from labd.dsp.envelopes import runs
from labd.dsp.metrics import esr
from labd.dsp.recording import Segment
from labd.dsp.signals import flat_tops, pieces
from labd.errors import LabError, Message
from labd.inventory.schema import NOMINAL_VOLTS
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.importing.faults import Findings, examine, longest_usable
from labd.jobs.steps.importing.holdout import hold_back, usable_segments
from labd.jobs.steps.importing.layouts import NAM_REPEAT_S, NAM_TRAINING_S, NAM_VALIDATION_S, Layout, recognise
from labd.jobs.steps.importing.timing import at_rate, causal_alignment, find_timing
from labd.protocol.requests import Import
from labd.protocol.summaries import CaptureSummary
from labd.recording_faults.imported.aligned_pair import AlignedPair, align_pair
from labd.recording_faults.imported.delay_jumps import WINDOW_S, sounding_windows
from labd.recording_faults.imported.marker_levels import is_steady
from labd.recording_faults.imported.mismatches import seems_swapped
from labd.store.captures import Capture, Take

SHORTEST_S = 0.5
_MOST_COMPARED_S = 60
_LEAST_UNANSWERED_S = 2
_UNREPEATABLE_ESR = 0.01


def run(context: Context) -> Outcome:
    request = context.request(Import)
    warnings: list[str] = []
    dry, dry_rate, _ = _read(context, request.input, request.input_name, request.input_channel, "input", warnings)
    layout, dry = recognise(dry, dry_rate, request.input_name, warnings)
    rate = layout.rate
    wet, wet_rate, wet_index = _read(
        context, request.output, request.output_name, request.output_channel, "output", warnings
    )
    flat_top_count = sum(len(runs(flat_tops(piece))) for piece in pieces(wet))
    context.progress(0.2, "aligning")
    timing = None
    if request.delay_samples is None:
        timing = find_timing(request, dry, rate, wet, wet_rate, context.task.threads, warnings)
        delay = timing.arrival.peak
    else:
        delay = round(request.delay_samples * rate / dry_rate)
    true_rate = timing.true_rate if timing else float(wet_rate)
    if wet_rate != dry_rate and abs(true_rate / wet_rate - 1) < 0.01:
        warnings.append(f"{request.output_name} is at {wet_rate} Hz, and is resampled to the dry file's {rate} Hz.")
    # The file is read again at the end, since both forms of it at once would be a quarter of the memory.
    wet = at_rate(wet, true_rate, rate)
    if min(len(dry), len(wet) - delay) - max(0, -delay) < SHORTEST_S * rate:
        raise LabError(f"The two files overlap for under {SHORTEST_S} s. Record a longer passage.")
    context.progress(0.4, "following the recording")
    pair = align_pair(dry, wet, rate, delay)
    _require_whole_stimulus(request, pair, layout)
    findings = examine(pair, layout, request.output_name, request.input_name)
    if flat_top_count > sum(fault["kind"] == "pop" for fault in findings.faults):
        warnings.append(
            f"{request.output_name} is clipped at full scale. Unless that is the device's own sound, record it "
            "again at a lower level."
        )
    _require_usable_audio(request, pair, findings)
    holdout = hold_back(pair, findings.spoiled, layout, request.holdout)
    del pair.predicted, wet
    found = pair.alignment
    pair.alignment = causal_alignment(pair, timing.arrival) if timing else found.shifted(delay - found.delay)
    start, stop = pair.overlap
    oddities = _oddities(request, pair, findings.spoiled)
    warnings += findings.warnings + oddities
    warnings += _missing_coverage(request, pair)
    if layout.kind == "nam":
        warnings += _repeatability(pair, layout, findings.spoiled)
    if spoiled_s := int(findings.spoiled[start:stop].sum()) / rate:
        length = f"{spoiled_s:.{1 if spoiled_s >= 1 else 2}f} s"
        warnings.append(f"Fits and scores leave out the {length} that is spoiled, of {(stop - start) / rate:.1f} s.")
    segments = _segments(request, pair, layout, findings.spoiled, warnings)
    alignment = pair.alignment
    raw = pair.wet if true_rate == rate else None
    del pair
    if raw is None:
        (raw,) = read_audio(
            context.upload(request.output), request.output_name, slice(wet_index, wet_index + 1)
        ).channels
    is_one_passage = bool(holdout.scored) and not holdout.tails
    scored = [(holdout.scored[0][0], stop)] if is_one_passage else holdout.scored
    take = Take(
        played=dry,
        recorded=raw,
        played_volts=request.input_volts or NOMINAL_VOLTS,
        recorded_volts=request.output_volts or NOMINAL_VOLTS,
        recorded_rate=true_rate,
        score_from_sample=scored[0][0] if is_one_passage else stop,
        delay_samples=alignment.delay,
        segments=segments,
        fit_from_sample=layout.sample_at(NAM_TRAINING_S) if layout.kind == "nam" else None,
        jumps=alignment.table if alignment.jumps else None,
        spoiled=np.array(runs(findings.spoiled)) if spoiled_s else None,
        held_back=np.array(holdout.scored) if holdout.tails else None,
        held_back_tails=np.array(holdout.tails) if holdout.tails else None,
    )
    summary: CaptureSummary = {
        "source": "imported",
        "sample_rate": rate,
        "duration_s": (stop - start) / rate,
        "held_back_s": int(findings.unspoiled(scored).sum()) / rate,
        "delay_samples": alignment.delay,
        "layout": layout.kind,
        "known_levels": [side for side in ("input", "output") if getattr(request, f"{side}_volts")],
        "faults": findings.faults,
        "spoiled_s": spoiled_s,
        "warnings": warnings,
    }
    context.progress(0.8, "storing")
    capture = context.save("capture", Capture(rate, {"playing": take}).tree(), summary)
    # A request gives its delay at the dry file's own rate.
    delay = round(alignment.delay * dry_rate / rate)
    is_last = request.then_fit is None or bool(oddities)
    return Outcome({"capture": capture.id, "delay_samples": delay, "warnings": warnings}, [capture], last=is_last)


def _read(
    context: Context, upload: str, name: str, channel: int | None, side: str, warnings: list[str]
) -> tuple[Signal, int, int]:
    """Return the samples, their rate, and which of the file's channels they are, from 0."""
    audio = read_audio(context.upload(upload), name)
    require_audio_rate(audio, name)
    rate = audio.rate
    samples, remark = pick_channel(audio.channels, name, channel, side)
    require_signal(samples, name)
    if len(samples) < SHORTEST_S * rate:
        raise LabError(f"{name} is too short: {len(samples) / rate:.3f} s. Give at least {SHORTEST_S} s of playing.")
    warnings += filter(None, [remark, *audio.remarks])
    return samples, rate, [one is samples for one in audio.channels].index(True)


def _require_whole_stimulus(request: Import, pair: AlignedPair, layout: Layout) -> None:
    if layout.kind != "stimulus":
        return
    start, stop = pair.overlap
    silence = layout.segments["silence"]
    if start > silence.start + silence.length // 6 or stop < layout.segments["scoring"].start + pair.rate:
        raise LabError(
            f"{request.output_name} lacks the start or the end of the stimulus. Record all of it, silences too."
        )


def _require_usable_audio(request: Import, pair: AlignedPair, findings: Findings) -> None:
    start, stop = longest_usable(findings.spoiled, *pair.overlap)
    if findings.faults and stop - start < SHORTEST_S * pair.rate:
        raise LabError(
            f"{request.output_name} has no {SHORTEST_S} s without a fault. Record it again. "
            + " ".join(findings.warnings)
        )


def _missing_coverage(request: Import, pair: AlignedPair) -> list[str]:
    """Warn if the wet file lacks much of the playing. A lossy file shows in no other way that it was cut short."""
    start, stop = pair.overlap
    sounding = sounding_windows(pair.dry, pair.rate)
    lost_s = WINDOW_S * int(np.sum((sounding < start) | (sounding >= stop)))
    if lost_s < _LEAST_UNANSWERED_S:
        return []
    return [
        f"{request.output_name} covers only {start / pair.rate:.1f} s to {stop / pair.rate:.1f} s of the "
        f"{len(pair.dry) / pair.rate:.1f} s in {request.input_name}. Unless that is meant, export it again."
    ]


def _oddities(request: Import, pair: AlignedPair, spoiled: Mask) -> list[str]:
    start, stop = pair.overlap
    stop = min(stop, start + _MOST_COMPARED_S * pair.rate)
    # Between swapped files the attacks pass for pops, so no one stretch need be long.
    kept = ~spoiled[start:stop]
    if kept.sum() < SHORTEST_S * pair.rate:
        return []
    dry = pair.dry[start:stop][kept]
    wet = pair.alignment.aligned(pair.wet, start, stop)[kept]
    if esr(dry, wet) < 1e-8:
        return [
            Message(
                "The two files are identical. Unless the device is a wire, give its recording as the wet file.",
                "identical-files",
            )
        ]
    if seems_swapped(dry, wet, pair.rate):
        return [
            Message(
                f"The files may be swapped: {request.input_name} is the more compressed. Unless the device is a gate "
                "or an expander, exchange them.",
                "swapped-files",
            )
        ]
    return []


def _repeatability(pair: AlignedPair, layout: Layout, spoiled: Mask) -> list[str]:
    """Warn if the two copies of the validation passage differ. No model can be closer to the device than that."""
    repeat = NAM_REPEAT_S * pair.rate
    start = max(pair.overlap[0], layout.start)
    stop = min(layout.sample_at(NAM_VALIDATION_S), pair.overlap[1] - repeat)
    usable = ~(spoiled[start:stop] | spoiled[start + repeat : stop + repeat])
    if stop <= start or usable.sum() < pair.rate:
        return []
    first, second = (pair.alignment.aligned(pair.wet, start + at, stop + at)[usable] for at in (0, repeat))
    difference = esr(second - second.mean(), first - first.mean())
    if difference < _UNREPEATABLE_ESR:
        return []
    return [
        f"The validation passage came out differently at the start and at the end, by an ESR of {difference:.2g}. "
        "Expect no score below half of that."
    ]


def _segments(
    request: Import, pair: AlignedPair, layout: Layout, spoiled: Mask, warnings: list[str]
) -> dict[str, Segment]:
    if not layout.segments:
        return {}
    segments = usable_segments(layout, spoiled, is_steady(pair, layout.segments))
    if "sine" not in segments:
        warnings.append("Test signals are spoiled, so the device will be classified from the guitar input alone.")
    volts = request.input_volts or NOMINAL_VOLTS
    return {name: replace(one, level_volts=one.level_volts * volts) for name, one in segments.items()}
