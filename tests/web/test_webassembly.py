"""The page's audio worklet plays what `render` does."""

import base64

import numpy as np
import pytest

from labd.dsp.metrics import esr
from labd.export.graph.chains import describe
from labd.export.plugin.description import Description
from labd.export.plugin.webassembly import to_module
from tests.export.test_chains import CHAIN, SETTING
from tests.export.test_plugins import DRY, KNOBS, RATE

PLAY = """async ([encoded, dry, rate, setting]) => {
    const code = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0)).buffer;
    const module = await WebAssembly.compile(code);
    const { controls } = JSON.parse(new TextDecoder().decode(WebAssembly.Module.customSections(module, "labd")[0]));
    const values = controls.map(({ name, positions, default: usual }) =>
        name in setting ? (positions.length ? positions.indexOf(setting[name]) : setting[name]) : usual);
    const { exports } = await WebAssembly.instantiate(module);
    exports._initialize();
    const latency = exports.open(rate);
    const context = new OfflineAudioContext(1, dry.length + latency, rate);
    await context.audioWorklet.addModule("built/worklet.js");
    const buffer = context.createBuffer(1, dry.length, rate);
    buffer.copyToChannel(Float32Array.from(dry), 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    const node = new AudioWorkletNode(context, "model", { processorOptions: { code, values } });
    source.connect(node).connect(context.destination);
    source.start();
    return [...(await context.startRendering()).getChannelData(0).slice(latency)];
}"""


@pytest.mark.parametrize(
    ("model", "setting", "dry", "limit"),
    [(KNOBS, {"drive": 2.5, "mode": "low"}, DRY, 1e-12), (CHAIN, SETTING, DRY / 10, 1e-8)],
    ids=["knobs", "a chain of every kind"],
)
def test_the_worklet_plays_the_model(shared_web, visit, model, setting, dry, limit):
    description = Description("test", "0" * 32, model.family, model.latency_samples, describe(model, {}))
    encoded = base64.b64encode(to_module(description)).decode()
    played = visit(shared_web.url).evaluate(PLAY, [encoded, dry.tolist(), RATE, setting])
    assert esr(model.at(setting).render(dry), np.array(played)) < limit
