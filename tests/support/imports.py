"""Imports arrays through a daemon."""

import numpy as np
import soundfile
from scipy import signal

from labctl import Fit, Import
from labd.dsp.signals import advance
from labd.jobs.steps.modelling.stored_model import compare_own
from labd.models.fit import fit_model
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.sessions import RATE


def late(samples, delay):
    return advance(samples, -delay, len(samples))


def by_another_clock(samples, ppm):
    """As a recorder gives it whose clock is that much faster. It does not use labd's own resampler."""
    fine = signal.resample_poly(samples, 32, 1)
    return np.interp(np.arange(len(samples)) * 32 / (1 + ppm * 1e-6), np.arange(len(fine)), fine, right=0)


def imported(lab, dry, wet, wet_rate=None, rate=RATE, subtype="PCM_24", device="gear", **options):
    uploads = []
    for samples, its_rate in ((dry, rate), (wet, wet_rate or rate)):
        soundfile.write(lab.folder / "side.wav", samples, its_rate, subtype=subtype)
        uploads.append(lab.client.upload(lab.folder / "side.wav"))
    return lab.finish(Import(device=device, input=uploads[0], output=uploads[1], **options))


def summary(lab, job):
    assert job.error is None
    return lab.client.show(job.result["capture"]).summary


def fitted(lab, job, model="cascade", iterations=25):
    return lab.finish(Fit(capture=job.result["capture"], model=model, iterations=iterations)).result


def linear_esr(lab, job):
    """The score that `fitted` would give a filter, without a job's classification and second opinion."""
    capture = Capture.from_tree(read_artifact(lab.client.show(job.result["capture"]).path)[1])
    return compare_own(fit_model(capture.for_fitting(), "linear", iterations=25).model, capture).scores.esr
