"""The step that lists the computer's audio interfaces."""

import msgspec

from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.rig.backends.sound_cards import probe_cards, worth_offering


def run(context: Context) -> Outcome:
    return Outcome({"figures": {"interfaces": msgspec.to_builtins(worth_offering(probe_cards()))}})
