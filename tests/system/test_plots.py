"""The curves and audio of a `plots` job have the right values."""

import io

import msgspec
import numpy as np
import pytest
import soundfile

from labctl import Chain, LabError, Measure, Plots, Run
from labd.dsp.loudness import k_weighted_level_db
from labd.dsp.metrics import esr
from labd.protocol.plots import PlotData


def plotted(lab, **request):
    job = lab.finish(Plots(**request))
    assert job.state == "done", job.error
    lab.client.download(job.id, lab.folder / "plots.json")
    data = msgspec.json.decode((lab.folder / "plots.json").read_bytes(), type=PlotData)
    return {plot.title: plot for plot in data.plots}, {clip.name: clip for clip in data.clips}, data.scores


def between(plot, series, low, high):
    return [y for x, y in zip(plot.x, plot.series[series].y, strict=True) if low <= x <= high]


def test_the_quiet_response_of_a_distortion_is_its_small_signal_gain(shared_lab):
    shared_lab.add_script("fuzz", "y = np.tanh(20 * x) / 2")
    captures = [shared_lab.finish(Measure(device=name)).result["capture"] for name in ("fuzz", "eq")]
    plots, clips, _ = plotted(shared_lab, captures=captures)
    response = plots["Frequency response"]
    assert between(response, 0, 40, 6000) == pytest.approx([20] * len(between(response, 0, 40, 6000)), abs=0.3)
    assert min(between(response, 1, 500, 1200)) == pytest.approx(-6, abs=0.4)
    assert set(between(response, 1, 7300, 20000)) == {None}
    assert [name.split()[1] for name in clips if name != "Dry"] == ["fuzz", "eq"]


def test_a_model_is_heard_on_the_audio_that_it_is_scored_on(shared_lab):
    result = shared_lab.finish(Run(device="diode-clipper", iterations=12)).result
    _, clips, (score,) = plotted(shared_lab, models=[result["model"]])
    assert score.esr == pytest.approx(result["held_back_esr"], rel=1e-6)
    device, model, error = (
        clips[name].volts * soundfile.read(io.BytesIO(clips[name].flac))[0] for name in ("Device", "Model", "Error")
    )
    assert esr(device, model + error) < 1e-7
    assert score.esr / 2 < esr(device, model) < 2 * score.esr

    chain = shared_lab.finish(Chain(stages=[result["model"]] * 2, device="twice")).result["model"]
    _, clips, scores = plotted(shared_lab, models=[chain])
    assert (list(clips), scores) == (["Model", "Dry", "Guitar"], [])
    with pytest.raises(LabError, match="Give some captures"):
        shared_lab.client.submit(Plots())


@pytest.mark.parametrize(("hz", "weight_db"), [(20, -13.3), (100, -1.1), (997, 0.69), (10000, 4.04)])
def test_loudness_follows_the_standards_filter(hz, weight_db):
    sine = np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(48000) / 48000)
    assert k_weighted_level_db(sine, 48000) == pytest.approx(weight_db, abs=0.15)
