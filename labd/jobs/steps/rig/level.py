"""The level step: plays a session's loudest stimuli over and over, while somebody sets the input's gain."""

import time

from labd.dsp.signals import peak, to_db
from labd.dsp.stimuli.programme import Programme, add_loudest
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.preparation import rig_for_device
from labd.protocol.levels import level_advice
from labd.protocol.replies import Result
from labd.protocol.requests import Level
from labd.rig.session.player import Player


def run(context: Context) -> Outcome:
    duration_s = context.request(Level).duration_s
    rig = rig_for_device(context)
    programme = Programme(rig.rate, rig.top_volts)
    add_loudest(programme)
    player = Player(context, rig, metered=True)
    played = player.in_full_scale(programme)
    round_s = len(programme) / rig.rate
    rounds = max(1, round(duration_s / round_s))
    player.expected_s = rounds * round_s
    for _ in range(rounds):
        started = time.monotonic()
        returned = player.play("the loudest stimuli", played)
        player.done_s += round_s
        if not rig.backend.is_live and rounds > 1:
            # A simulation would be over before anybody could read the meter.
            time.sleep(max(0.0, started + round_s - time.monotonic()))
    player.close()
    peak_dbfs = max(-120.0, to_db(peak(returned.recorded)))
    figures = {"peak_dbfs": peak_dbfs, "headroom_db": -peak_dbfs}
    warnings = list(filter(None, [level_advice(peak_dbfs)]))
    return Outcome(Result(figures=figures, warnings=warnings), retire=rig.backend.is_live)
