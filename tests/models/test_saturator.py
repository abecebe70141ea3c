import numpy as np
import pytest

from labd.export.graph.chains import describe
from labd.export.graph.expressions import apply, in_order
from labd.models.blocks.block import Series, differentiate
from labd.models.blocks.drive import Drive
from labd.models.blocks.saturator import AntialiasedSaturator, Saturator, Stage
from labd.models.blocks.simd import as_matrix
from labd.models.model import Model

RATE = 48000


def exported_output(block, samples):
    """Work out the exported arithmetic of one stage in plain Python."""
    stage = describe(Model("test", RATE, block), {}).signals[-1]
    kernel = stage.kernel
    variables = {one.data: value for one, value in zip(kernel.parameters, stage.rows[0], strict=True)}

    def evaluate(roots):
        known = {}
        for one in in_order(roots):
            operands = [known[operand] for operand in one.operands]
            known[one] = apply(one.operation, *operands) if operands else variables.get(one.data, one)
        return [known[root] for root in roots]

    states = evaluate([state.initial for state in kernel.states])
    for sample in samples:
        variables |= dict(zip((state.name for state in kernel.states), states, strict=True)) | {"x0": sample}
        *states, output = evaluate(kernel.results)
        yield output.data


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [Saturator, AntialiasedSaturator])
def test_every_form_of_the_saturator_follows_the_same_equations(kind, seed):
    random = np.random.default_rng(seed)
    start = kind.plain().with_named_values(
        pole_closed=-1, pole_open=-1, envelope_log_hz=7, block_log_hz=7, sag_log_hz=7
    )
    block = start.with_values(start.values + random.uniform(-0.6, 0.6, len(start.values)))
    samples = random.normal(0, 10 ** random.uniform(-1, 1), 140)
    expected = pytest.approx(list(exported_output(block, samples)), rel=1e-9, abs=1e-11)
    output, tangents = differentiate(block, samples, RATE)
    assert output == expected
    assert block.process(samples, RATE) == expected
    if kind.is_antialiased:
        stage = Stage.of({"bypass": Series.of({}), "filters": Series.of({}), "saturator": block})
        assert Drive.of({"stage": stage}, factor=1).process(samples, RATE) == expected
    for slopes, step in zip(as_matrix(tangents, len(block.values)).T, 1e-6 * np.eye(len(block.values)), strict=True):
        above, below = (block.with_values(block.values + sign * step).process(samples, RATE) for sign in (1, -1))
        assert np.linalg.norm((above - below) / 2e-6 - slopes) < 2e-3 * np.linalg.norm(slopes) + 1e-6
