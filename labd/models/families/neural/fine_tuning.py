"""A short last training that lowers a network's aliases, and is kept only as far as it costs little accuracy.

A strong penalty all through the training can raise the error by half and gain nothing, above all where the device is
digital and has aliases of its own.
"""

import numpy as np

from labd.dsp.arrays import Vector
from labd.models.families import TARGET_ESR
from labd.models.families.cascade.aliases import AUDIBLE_DB, worst_aliasing_db
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.passes import Passes
from labd.models.families.neural.shape import SAMPLE_RATE, shape_of
from labd.models.families.neural.training import FALLING_SHARE, STEPS_PER_ITERATION, Training
from labd.models.families.neural.training_data import TrainingData
from labd.models.fitting.budget import Budget

_MOST_STEPS = 900
_MOST_SHARE_OF_STEPS = 0.25
# Of the training's highest learning rate. At twice this, the error does not always recover.
_RATE_SHARE = 0.2
ALIAS_SHARE = 0.15
# The weights move so little that those on the way are good networks too.
_BLENDS = (0.5, 0.75, 1.0)
_ALLOWED_SHARE = 0.1


def with_lower_aliases(training: Training, data: TrainingData, budget: Budget) -> WaveNet:
    """Fine-tune a finished training's network with a strong penalty on aliases, unless the user has capped the fit.

    Return the network with the lowest aliases, among the trained one and those with a little more validation error: up
    to a tenth more, as long as that still meets the default target.
    """
    trained = training.best

    def network(weights: Vector) -> WaveNet:
        return WaveNet.from_training(training.channels, weights, data.volts, data.lookahead)

    def aliasing_db(weights: Vector) -> float:
        return worst_aliasing_db(network(weights), data.peak * data.volts[0], SAMPLE_RATE)

    if not budget.is_uncapped or budget.is_stopped() or aliasing_db(trained) < AUDIBLE_DB:
        return network(trained)
    passes = Passes(shape_of(training.channels), data, budget)
    steps = min(_MOST_STEPS, round(_MOST_SHARE_OF_STEPS * training.steps))
    training.weights = trained.copy()
    training.average = trained.copy()
    with budget.step("lowering the aliases") as step:
        for done in range(steps):
            if budget.is_stopped():
                break
            rate_share = _RATE_SHARE * min(1, 2 * (1 - done / steps))
            training.step(passes, data, budget, FALLING_SHARE * rate_share, 1, ALIAS_SHARE)
            if done % STEPS_PER_ITERATION == 0:
                budget.advance(training.lowest)
        blends = [trained + np.float32(share) * (training.average - trained) for share in _BLENDS]
        most_error = np.clip(TARGET_ESR, training.lowest, (1 + _ALLOWED_SHARE) * training.lowest)
        allowed = [one for one in blends if passes.validation_esr(one) <= most_error]
        cleanest = min([trained, *allowed], key=aliasing_db)
        step.cost = passes.validation_esr(cleanest)
    return network(cleanest)
