"""What went wrong along an imported pair: the faults, the samples that they spoil, and the sentences that say so."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from labd.dsp.arrays import Mask
from labd.dsp.envelopes import runs
from labd.dsp.signals import marked
from labd.evaluation.holdout import attacks
from labd.jobs.steps.importing.layouts import NAM_TRAINING_S, NAM_VALIDATION_S, Layout
from labd.protocol.summaries import Fault
from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.imported.clipped_input import clipped_spans
from labd.recording_faults.imported.fades import fades
from labd.recording_faults.imported.marker_levels import level_change_in_tests
from labd.recording_faults.imported.output_faults import level_sections, missing_stretches, strange_stretches
from labd.recording_faults.imported.polarity_flip import inverted_stretch
from labd.recording_faults.level_faults import Stretch
from labd.recording_faults.residuals.pops import BLOCK_S, RINGS_S, block_measures, find_pops, spoiled_by

# How far a fault may reach beyond where it shows, before and after. A hand takes a while to turn a knob.
_MARGINS_S = {"jump": (0.01, 0.03), "silent": (0.05, 0.05), "strange": (0.1, 0.1), "level": (0.3, 0.3)}
_MARGINS_S["pop"] = (BLOCK_S, RINGS_S)
_MOST_CLIPPED_SHARE = 0.75
_MOST_SENTENCES = 5
_FEWEST_NOTES = 6


@dataclass
class Findings:
    """`spoiled` has a value for each sample of the dry file. `name` stands for the wet file in sentences."""

    name: str
    rate: int
    spoiled: Mask
    found: list[tuple[Fault, str]] = field(default_factory=list)

    def add(self, fault: Fault, sentence: str) -> None:
        before_s, after_s = _MARGINS_S[fault["kind"]]
        self.spoil(round((fault["start_s"] - before_s) * self.rate), round((fault["stop_s"] + after_s) * self.rate))
        self.found.append((fault, f"{self.name} {sentence}"))
        self.found.sort(key=lambda each: each[0]["start_s"])

    def spoil(self, start: int, stop: int) -> None:
        self.spoiled[max(0, start) : stop] = True

    def unspoiled(self, spans: list[tuple[int, int]]) -> Mask:
        """Marks the samples within these spans that nothing has spoiled so far."""
        mask = marked(spans, len(self.spoiled))
        mask[self.spoiled] = False
        return mask

    @property
    def faults(self) -> list[Fault]:
        return [fault for fault, _ in self.found]

    @property
    def warnings(self) -> list[str]:
        sentences = [sentence for _, sentence in self.found]
        if len(sentences) <= _MOST_SENTENCES:
            return sentences
        rest = self.faults[_MOST_SENTENCES - 1 :]
        more = (
            f"{self.name} has {len(rest)} more faults, from {rest[0]['start_s']:.1f} s to {rest[-1]['stop_s']:.1f} s. "
            "The capture's summary lists them all."
        )
        return [*sentences[: _MOST_SENTENCES - 1], more]


def examine(pair: AlignedPair, layout: Layout, name: str, dry_name: str) -> Findings:
    """Find the pair's faults.

    Each search leaves out what the earlier ones found, since one fault can pass for another.
    """
    rate = pair.rate
    start, stop = pair.overlap
    findings = Findings(name, rate, marked([], len(pair.dry)))
    _add_jumps(findings, pair)
    if layout.kind == "playing":
        _add_clipped_input(findings, pair, dry_name)
    playing = _playing_spans(layout, start, stop)
    _add_pops(findings, pair, playing)
    if stretch := inverted_stretch(pair):
        findings.add(_fault(stretch), f"has its polarity inverted against the rest {_span(stretch, stop / rate)}.")
    for stretch in fades(pair):
        findings.add(_fault(stretch), f"fades {'out' if stretch.start_s else 'in'} {_span(stretch, stop / rate)}.")
    for stretch in missing_stretches(pair):
        first, last = (round(time_s * rate) for time_s in (stretch.start_s, stretch.stop_s))
        # No fit hears the test signals in neural-amp-modeler's input.
        matters = layout.kind != "nam" or any(first < end and begin < last for begin, end in playing)
        if matters and not findings.spoiled[first:last].all():
            findings.add(_fault(stretch), f"is silent {_span(stretch, stop / rate)}, while the input plays on.")
    for stretch in strange_stretches(pair, findings.unspoiled(playing)):
        findings.add(_fault(stretch), f"does not follow the input {_span(stretch, stop / rate)}.")
    # The stimulus's test signals were recorded at its first level, and are worth some guitar input.
    sections = level_sections(pair, findings.unspoiled(playing), first_weight=4 if layout.segments else 1)
    # Among a few notes, a louder one is only another note.
    has_few_notes = sections and 0 < len(attacks(pair.dry, rate)) < _FEWEST_NOTES
    for stretch in (one for one in sections if one.change_db and not has_few_notes):
        findings.add(_fault(stretch), f"is {_level(stretch)} than the rest {_span(stretch, stop / rate)}.")
    if layout.segments and (change := level_change_in_tests(pair, layout.segments, findings.spoiled)):
        early = Stretch("level", 0.0, change.stop_s, -change.change_db)
        findings.add(
            _fault(early), f"changes its level {_moment(change.start_s, change.stop_s)}: it was {_level(early)}."
        )
    findings.spoiled[stop:] = False
    return findings


def _playing_spans(layout: Layout, start: int, stop: int) -> list[tuple[int, int]]:
    if layout.kind == "stimulus":
        parts = (layout.segments["guitar"], layout.segments["scoring"])
        return [(part.start, min(stop, part.start + part.length)) for part in parts]
    if layout.kind == "nam":
        return [(start, layout.sample_at(NAM_VALIDATION_S)), (layout.sample_at(NAM_TRAINING_S), stop)]
    return [(start, stop)]


def _add_jumps(findings: Findings, pair: AlignedPair) -> None:
    rate = pair.rate
    jumps = pair.alignment.jumps
    # An error of one sample would blur a fit, so only one side of a jump of uncertain size can be used.
    edges = [0, *(jump.start for jump in jumps if not jump.is_exact), len(pair.dry)]
    first, last = max(itertools.pairwise(edges), key=lambda span: span[1] - span[0])
    findings.spoil(0, first)
    findings.spoil(last, len(pair.dry))
    delay = pair.alignment.delay
    for jump in jumps:
        change = jump.delay - delay
        delay = jump.delay
        start_s = jump.start / rate
        stop_s = jump.stop / rate
        size = f"{'' if jump.is_exact else 'about '}{abs(change):,} samples ({1000 * abs(change) / rate:.1f} ms)"
        remedy = "What follows was realigned." if jump.is_exact else "Only one side of that can be used."
        findings.add(
            {"kind": "jump", "start_s": start_s, "stop_s": stop_s, "change_samples": change},
            f"{'lost' if change < 0 else 'gained'} {size} {_moment(start_s, stop_s)}, so its delay jumps. {remedy}",
        )


def _add_clipped_input(findings: Findings, pair: AlignedPair, dry_name: str) -> None:
    """Add the clipped peaks of the dry file. A DI box's track may clip although the device heard the whole peak."""
    rate = pair.rate
    if not (tops := clipped_spans(pair.dry)):
        return
    spoiled = marked(spoiled_by(tops, rate), len(pair.dry))
    # So many flat tops are a test signal's own shape.
    if spoiled[np.abs(pair.dry) > 0.01 * pair.dry.max()].mean() > _MOST_CLIPPED_SHARE:
        remedy = "That is too much to leave out. Unless the device heard it so, record it again at a lower level."
    else:
        remedy = "The device may have heard those peaks whole, so they cannot be used. Next time, record it lower."
        findings.spoiled |= spoiled
    start_s, stop_s = tops[0][0] / rate, tops[-1][1] / rate
    sentence = f"{dry_name} is clipped at {len(tops):,} peaks {_moment(start_s, stop_s)}. {remedy}"
    findings.found.append(({"kind": "clipped", "start_s": start_s, "stop_s": stop_s}, sentence))


def _add_pops(findings: Findings, pair: AlignedPair, playing: list[tuple[int, int]]) -> None:
    rate = pair.rate
    chunks = pair.chunks(round(BLOCK_S * rate))
    measures = np.concatenate([block_measures(*chunk, rate) for chunk in chunks], axis=1)
    pops = find_pops(measures, findings.unspoiled(playing), rate)
    for start, stop in pops:
        fault: Fault = {"kind": "pop", "start_s": start / rate, "stop_s": stop / rate}
        findings.add(fault, f"has a pop at {start / rate:.2f} s.")
    if pops:
        # A loud one has bent the prediction, by which the other faults are found.
        pair.learn_from(~findings.spoiled)


def _fault(stretch: Stretch) -> Fault:
    fault: Fault = {"kind": stretch.kind, "start_s": stretch.start_s, "stop_s": stretch.stop_s}
    return fault | {"change_db": stretch.change_db} if stretch.kind == "level" else fault


def _level(stretch: Stretch) -> str:
    return f"{abs(stretch.change_db):.1f} dB {'louder' if stretch.change_db > 0 else 'quieter'}"


def _moment(start_s: float, stop_s: float) -> str:
    return (
        f"at {(start_s + stop_s) / 2:.1f} s"
        if stop_s - start_s < 0.3
        else f"between {start_s:.1f} s and {stop_s:.1f} s"
    )


def _span(stretch: Stretch, end_s: float) -> str:
    if stretch.stop_s - stretch.start_s < 0.3:
        return f"for {1000 * (stretch.stop_s - stretch.start_s):.0f} ms at {stretch.start_s:.1f} s"
    return f"from {stretch.start_s:.1f} s to " + (
        "its end" if stretch.stop_s > end_s - 0.1 else f"{stretch.stop_s:.1f} s"
    )


def longest_usable(spoiled: Mask, start: int, stop: int) -> tuple[int, int]:
    """Return the start and the stop of the longest stretch within these that nothing has spoiled."""
    first, last = max(runs(~spoiled[start:stop]), key=lambda run: run[1] - run[0], default=(0, 0))
    return start + first, start + last
