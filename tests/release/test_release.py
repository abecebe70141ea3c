"""What was written against a release keeps working, and what was stored with one opens whole.

Each folder beside this file is one release's fixture, as make_fixture.py wrote it with that release's code.
"""

import json
import tarfile
import typing
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest
import soundfile

from labctl import Evaluate, Render, Report, TimeVariance
from labd import notebook
from labd.cli.commands import app
from labd.cli.maintenance import verify
from labd.dsp.metrics import esr
from labd.protocol import replies
from labd.protocol.summaries import summary_type
from labd.server.requests.methods import METHODS
from labd.store.catalogue import Catalogue
from tests.release.surface import REQUIRED, surface
from tests.support.datasheets import Sheet
from tests.support.desk import Desk
from tests.support.lab import ForkedLab
from tests.support.plugins import LiveLv2, lv2apply

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/lab.tar.xz"))
ARTIFACT_KINDS = {"capture", "classification", "model", "evaluation", "check", "listening-test", "ratings"}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def unpacked(release, folder):
    with tarfile.open(release / "lab.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def old_desk(release, tmp_path):
    return Desk(unpacked(release, tmp_path))


@pytest.fixture(scope="module")
def old_lab(release, tmp_path_factory):
    with ForkedLab(unpacked(release, tmp_path_factory.mktemp("lab"))) as lab:
        lab.start().client.resume()
        yield lab


@pytest.fixture(scope="module")
def exchange(release):
    return json.loads((release / "exchange.json").read_text())


def is_within(old, new):
    """Whether everything in `old` is in `new`, which may have gained keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and is_within(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_no_public_name_flag_or_key_is_gone_or_newly_required(release):
    released, now = set((release / "surface.txt").read_text().splitlines()), set(surface(app))
    assert [line for line in released - now if not line.endswith((REQUIRED, "--weighting"))] == []
    assert [line for line in now - released if line.endswith(REQUIRED) and line.split(":")[0] in released] == []


def test_the_released_clients_requests_and_replies_decode(exchange):
    assert len({entry["method"] for entry in exchange}) >= 30
    for entry in exchange:
        request = msgspec.convert(entry["params"], METHODS[entry["method"]].params)
        assert is_within(entry["params"], msgspec.to_builtins(request)), entry["method"]
        reply = msgspec.convert(entry["result"], eval(entry["type"], vars(replies) | {"typing": typing}))
        assert is_within(entry["result"], json.loads(msgspec.json.encode(reply))), entry["method"]


def test_the_catalogue_answers_as_it_did(old_desk, exchange):
    for entry in exchange:
        if entry["method"] in ("show", "artifacts", "bookings", "schedules", "keys", "audit", "job"):
            old = entry["result"]
            old = {key: value for key, value in old.items() if key != "path"} if isinstance(old, dict) else old
            assert old
            request = {"jsonrpc": "2.0", "id": 1, "method": entry["method"], "params": entry["params"]}
            assert is_within(old, old_desk.raw(json.dumps(request).encode())["result"]), entry["method"]
    assert old_desk.call("status")["paused"]
    assert [(job["state"], job["knobs"]["mid_db"]) for job in old_desk.call("queue")] == [("queued", -3)]


def test_every_file_verifies_and_the_index_can_be_rebuilt(release, tmp_path):
    def index():
        with closing(Catalogue(lab.state / "catalogue.sqlite")) as catalogue:
            return catalogue.index.artifacts(None, None, 1000)

    with ForkedLab(unpacked(release, tmp_path)) as lab:
        before = index()
        assert {artifact.kind for artifact in before} == ARTIFACT_KINDS
        assert f"{len(list(lab.state.glob('*/*.h5')))} files read, 0 problems" in lab.labd(
            "verify", "--state", lab.state
        )
        lab.labd("reindex", "--state", lab.state)
        assert index() == before


def test_the_migrated_catalogue_lists_tags_and_deletes_old_results(old_desk):
    models = old_desk.call("rows", kind="model", sort="score")
    scores = {one["parents"][0]["id"]: one["summary"]["esr"] for one in old_desk.call("artifacts", kind="evaluation")}
    assert [(row["id"], row["esr"]) for row in models] == sorted(scores.items(), key=lambda item: item[1])
    assert old_desk.call("sweeps")
    old_desk.call("annotate", ids=[models[0]["id"]], add_tags=["best"])
    old_desk.call("prune", tags=["best"])
    assert old_desk.call("rows", kind="model", sort="score") == models[1:]
    assert verify(old_desk.state.root)[1] == []


def test_a_request_from_before_the_upgrade_is_known_by_its_key(old_desk, exchange):
    resent = [entry for entry in exchange if entry["method"] == "submit" and entry["params"].get("request_key")]
    assert resent
    for entry in resent:
        assert old_desk.call("submit", params=entry["params"])["id"] == entry["result"]["id"]


def test_every_summary_has_its_declared_keys_and_types(old_desk):
    for artifact in old_desk.queue.catalogue.index.artifacts(None, None, 1000):
        assert msgspec.convert(artifact.summary, summary_type(artifact)) == artifact.summary


def test_every_model_renders_the_same_samples(old_lab):
    models = old_lab.client.artifacts("amp", "model")
    families = {"linear", "wiener", "wiener-hammerstein", "amplifier", "compressor", "cascade"}
    assert {model.summary["family"] for model in models} >= families
    assert any(model.summary["knob_ranges"] for model in models)
    upload = old_lab.client.upload(old_lab.folder / "renders/input.wav")
    for model in models:
        knobs = dict.fromkeys(model.summary["knob_ranges"], 3.0)
        job = old_lab.finish(Render(model=model.id, input=upload, knobs=knobs))
        old_lab.client.download(job.id, old_lab.folder / "now.wav")
        then, now = (soundfile.read(old_lab.folder / name)[0] for name in (f"renders/{model.id}.wav", "now.wav"))
        # Another CPU may round the last bit of a float differently.
        assert np.abs(now - then).max() < 3e-7 < 0.01 < np.abs(then).max()


def test_every_model_plays_as_a_plugin_and_all_but_networks_export_to_faust(release, tmp_path):
    folder = unpacked(release, tmp_path)
    dry, rate = soundfile.read(folder / "renders/input.wav")
    for render in set((folder / "renders").iterdir()) - {folder / "renders/input.wav"}:
        model = notebook.load(folder / f"state/artifacts/{render.stem}.h5")
        bundle = tmp_path / render.stem / "model.lv2"
        bundle.parent.mkdir()
        late = model.export(bundle, knobs=dict.fromkeys(model.knobs, 3.0))["figures"]["latency_samples"]
        played = lv2apply(bundle, np.pad(dry, (0, late)), rate)[late:]
        if model.family.startswith("neural"):
            # It plays at 48 kHz, through the plugin's own resampler.
            assert esr(soundfile.read(render)[0], LiveLv2(bundle, rate).render(dry)) < 1e-3
            continue
        assert esr(soundfile.read(render)[0], played) < 1e-12, model.family
        model.export(bundle.with_suffix(".dsp"))
        assert "process" in bundle.with_suffix(".dsp").read_text()


def test_stored_work_goes_on(old_lab):
    queued = next(job for job in old_lab.client.queue(finished=1000) if job.knobs.get("mid_db") == -3)
    assert old_lab.client.wait(queued, 60).state == "done"
    for device in {one.device for one in old_lab.client.artifacts(kind="evaluation")}:
        stored = old_lab.client.artifacts(device, "evaluation")[0]
        again = old_lab.finish(Evaluate(model=stored.parents[0].id))
        assert again.result["esr"] == pytest.approx(stored.summary["esr"], rel=1e-6)
    assert old_lab.finish(TimeVariance(device="fuzz")).result["verdict"] == "pass"
    assert old_lab.client.status().calibration["verdict"] == "pass"
    assert old_lab.finish(Report(id="fuzz")).result["warnings"] == []


def test_stored_captures_have_datasheets(old_lab):
    captures = [one for one in old_lab.client.artifacts(kind="capture") if one.summary["source"] == "measured"]
    assert captures
    for capture in captures[:2]:
        assert abs(Sheet(old_lab, capture.id).figures["gain_db"]) < 60


def test_stored_bookings_and_calibrations_stay_with_their_rig_when_another_is_added(old_lab):
    config = old_lab.inventory / "lab.toml"
    config.write_text(config.read_text() + '\n[rigs.amps]\nbackend = "virtual"\n')
    old_lab.ctl("reload")
    assert [(one["device"], one["note"]) for one in old_lab.json("bookings")] == [("eq", "a note")]
    rigs = old_lab.json("status")["rigs"]
    assert [(one["name"], bool(one["calibration"])) for one in rigs] == [("main", True), ("amps", False)]
