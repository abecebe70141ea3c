import numpy as np
import pytest

from labd.dsp.signals import pieces
from labd.dsp.stimuli.first_guitar import perform
from labd.models.long_render import LongRender
from tests.support.block_models import knob_model, narrow_model


@pytest.mark.parametrize("rate", [48000, 44100, 96000])
@pytest.mark.parametrize("size", [7, 5000])
def test_pieces_give_what_the_whole_does(rate, size):
    model = knob_model().at({})
    dry = perform(0.3, rate, 1)
    output = np.concatenate(list(map(LongRender(model, rate, len(dry)), pieces(dry, size))))
    assert output == pytest.approx(model.render(dry, rate), abs=1e-9)


def test_knobs_stay_within_the_combinations_that_were_recorded():
    surface = narrow_model().knobs
    recorded = {"drive": 7.5, "tone-2": 0.5}
    assert surface.supported(recorded) == recorded
    assert surface.supported({"drive": 10, "tone-2": -1}) == pytest.approx({"drive": 5.4, "tone-2": -0.08}, abs=0.1)
    grid = [{"drive": drive, "tone-2": tone} for drive in (0, 10) for tone in (-1, 1)]
    assert surface.supported_by(grid).support is None
