"""Decides whether two files were made on different clocks, and by how much."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.recording import Recording
from labd.models.families.cascade.family import fit_roughly
from labd.models.fit import spending
from labd.models.fitting.convergence import NO_LIMIT_S
from labd.models.model import Model
from labd.recording_faults.imported.clock_drift import Drift, DriftEstimator
from labd.recording_faults.imported.mismatches import drift_by_trial, is_borne_out, rough_drift

_ROUGH_ROUNDS = 3
_MODEL_ROUNDS = 2
_MODEL_ITERATIONS = 23
# In standard deviations.
_WORTH_A_MODEL = 1.5
_CERTAIN = 4.0
# Over the whole recording. No model is so close that less would show in its score.
_LEAST_DRIFT_SAMPLES = 0.03


def clock_error(dry: Signal, wet: Signal, rate: int, threads: int) -> float:
    """Return how much faster the wet file's clock ran, as a share: 1e-4 is 100 ppm. 0 if no steady drift shows.

    A tenth of a sample over the whole recording can double a good model's error. A rough prediction of the output
    cannot place it that finely, so wherever that shows a drift, a quick model is fitted to measure it by.
    """
    if (first := rough_drift(dry, wet, rate)) is None:
        return 0.0
    estimator = DriftEstimator(dry, wet, rate, *first)
    drift = _roughly(estimator)
    if drift is None and estimator.has_enough_audio and not first[1] and (tried := drift_by_trial(dry, wet, rate))[1]:
        estimator = DriftEstimator(dry, wet, rate, *tried)
        drift = _roughly(estimator)
    if drift is None:
        return first[1] if first[1] and is_borne_out(dry, wet, rate, *first) else 0.0
    if not _is_beyond(drift, _WORTH_A_MODEL, len(dry)):
        return 0.0
    earlier: list[Model] = []
    for _ in range(_MODEL_ROUNDS):
        recording = Recording(rate, {"playing": estimator.passage})
        with spending(NO_LIMIT_S, threads, iterations=_MODEL_ITERATIONS) as budget:
            earlier = [fit_roughly(recording, budget, earlier)]
        # The model's own latency does not matter, since it is the same for every stretch.
        finer = estimator.retime(np.nan_to_num(earlier[0].render(recording.playing.dry)))
        if finer is None or finer.deviation > 2 * drift.deviation:
            break
        drift = finer
        if not _is_beyond(drift, _WORTH_A_MODEL, len(dry)):
            break
    return drift.share if _is_beyond(drift, _CERTAIN, len(dry)) else 0.0


def _roughly(estimator: DriftEstimator) -> Drift | None:
    """Estimate the drift in a few rounds. The prediction absorbs some of the drift, so each round finds only most."""
    drift = None
    for _ in range(_ROUGH_ROUNDS if estimator.has_enough_audio else 0):
        drift = estimator.retime(estimator.rough_prediction())
        if drift is None or abs(drift.share) < drift.deviation:
            break
    return drift


def _is_beyond(drift: Drift, deviations: float, length: int) -> bool:
    """Return whether the drift is significant. A jump of a sample or two also tilts the line, and does not count."""
    is_large = abs(drift.share) > max(deviations * drift.deviation, _LEAST_DRIFT_SAMPLES / length)
    return is_large and drift.against_a_step > deviations / 2
