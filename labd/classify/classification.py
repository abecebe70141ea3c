"""Classifies a recording."""

from dataclasses import asdict, dataclass, field

from labd.classify.effects import NamedEffect, name_effect, name_envelope_filter, second_traits
from labd.classify.features import measure_features
from labd.classify.playing import explain, name_from_playing
from labd.classify.playing_modulation import name_modulation
from labd.classify.readings import Readings
from labd.classify.settings import Settings, read_settings
from labd.classify.templates import template_distances
from labd.dsp.recording import Passage, Recording


@dataclass(frozen=True)
class Classification:
    """The effect's name and category, a sentence of evidence, and the settings that could be read.

    `features` are the paper's four, and `distances` those to its templates. Guitar input alone gives neither.
    """

    effect: str
    category: str
    evidence: str
    settings: Settings
    also: list[str] = field(default_factory=list)
    features: dict[str, float] | None = None
    distances: dict[str, float] | None = None


def classify(recording: Recording) -> Classification | None:
    """Name the effect in a recording, and read its settings.

    Parameters
    ----------
    recording
        A measurement session, or a single pair of guitar input and output.

    Returns
    -------
    Classification or None
        None if it is a pair from which the effect cannot be told.
    """
    if not recording.has("sine"):
        told = _from_playing(recording.playing, recording.sample_rate)
        return told and Classification(told[0].effect, told[0].category, told[0].evidence, told[1], [*told[0].traits])
    readings = Readings(recording)
    features = measure_features(recording)
    named = name_effect(readings)
    traits = second_traits(readings, named.effect)
    return Classification(
        effect=named.effect,
        category=named.category,
        evidence=named.evidence + (f" It also shows {' and '.join(traits)}." if traits else ""),
        settings=read_settings(readings, named.effect, traits),
        also=[*named.traits, *traits],
        features=asdict(features),
        distances=template_distances(features),
    )


def _from_playing(playing: Passage, rate: int) -> tuple[NamedEffect, Settings] | None:
    found = explain(playing, rate)
    # A movement must explain much of what a filter leaves, so there is no room for one if clipping explains most.
    if not (found.is_filter or found.clips):
        # A steady beat moves an envelope filter, or a compressor's gain, in a cycle too.
        if following := name_envelope_filter(playing, rate):
            return following, {}
        if moving := name_modulation(playing, rate, found.may_compress):
            return moving
    return name_from_playing(found, rate)
