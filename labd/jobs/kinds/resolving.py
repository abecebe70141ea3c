"""Works out what each kind of request is about, refusing at once whatever could only fail later."""

import math
from dataclasses import replace

import msgspec

from labd.errors import LabError, Message, prefixed, suggest
from labd.inventory.load import KNOB_NAME
from labd.inventory.schema import Inventory
from labd.inventory.settings import check_knobs, explored_positions, find_device, full_setting
from labd.jobs.kinds import report_selection, selections
from labd.jobs.kinds.choices import describe_choice, describe_choices, require_knobs
from labd.jobs.kinds.description import Sources, Target
from labd.jobs.kinds.inputs import fixed_knobs, played_only_stimuli
from labd.models.families import CHOICES, FAMILIES, NETWORKS
from labd.protocol import limits, requests
from labd.protocol.bundles import parse_target
from labd.protocol.errors import RpcError
from labd.protocol.formats import PLUGIN_FORMATS
from labd.protocol.replies import INTERFACE, Artifact, Result
from labd.protocol.summaries import captures_of, knobs_taken_by
from labd.store.layout import new_id
from labd.store.lookup import find_artifact, find_model, find_sweep, how_deleted, known_devices

_OfOneSetting = (
    requests.Measure
    | requests.Run
    | requests.TimeVariance
    | requests.Characterise
    | requests.UnitTest
    | requests.Level
    | requests.Explore
)


def nothing(request: requests.JobRequest, sources: Sources) -> Target:
    return Target()


def device_setting(
    request: _OfOneSetting,
    sources: Sources,
) -> Target:
    device = find_device(sources.inventory, request.device)
    if problem := sources.inventory.why_unavailable(request.device):
        raise LabError(problem)
    return Target(request.device, full_setting(request.device, device, request.knobs), rig=device.rig or None)


def run(request: requests.Run, sources: Sources) -> Target:
    require_family(request)
    return replace(device_setting(request, sources), result=_straight_to_network(request.model))


def _straight_to_network(family: str | None) -> Result:
    return Result(trains_network=True) if family in NETWORKS else Result()


def level(request: requests.Level, sources: Sources) -> Target:
    target = device_setting(request, sources)
    _require_patch(request.device, sources.inventory)
    return target


def calibration(request: requests.Calibration, sources: Sources) -> Target:
    if request.device:
        _require_patch(request.device, sources.inventory)
        own = sources.inventory.devices[request.device].rig
        if request.rig not in (None, own):
            raise LabError(f"'{request.device}' is on the rig {own}, and not on {request.rig}. Name only the device.")
        return Target(request.device, rig=own)
    rig = sources.inventory.rig_named(request.rig)
    if sources.inventory.interface_of(rig).loopback is None:
        raise LabError(
            Message(
                "lab.toml names no loopback. Add one, or calibrate through a device in bypass.",
                "calibrate",
                device="DEVICE",
            )
        )
    return Target(INTERFACE, rig=rig)


def changes_calibration(request: requests.Calibration) -> str | None:
    return "change what the calibration counts as right" if request.reset or request.meter_volts else None


def rig_check(request: requests.RigCheck, sources: Sources) -> Target:
    if bool(request.output) != bool(request.input):
        raise LabError(Message("Give both ends of the cable.", "name-cable"))
    rig = sources.inventory.rig_named(request.rig)
    if not (request.output or sources.inventory.interface_of(rig).loopback):
        raise LabError(
            Message(
                "lab.toml names no loopback. Connect a cable from an output straight to an input, and name its ends.",
                "name-cable",
            )
        )
    return Target(INTERFACE, rig=rig)


def import_pair(request: requests.Import, sources: Sources) -> Target:
    knobs = request.knobs
    _require_printable(request.device)
    if len(knobs) > limits.KNOBS or not all(KNOB_NAME.fullmatch(name) and len(name) < 100 for name in knobs):
        raise LabError(f"Give at most {limits.KNOBS} knobs, with names of letters, digits, - and _.")
    # No defaults here: nobody knows where the knobs that were not named stood.
    if device := sources.inventory.devices.get(request.device):
        knobs = check_knobs(request.device, device, knobs)
    return Target(request.device, knobs, uploads=(request.input, request.output))


def capture(request: requests.Classify | requests.Fit, sources: Sources) -> Target:
    found = find_artifact(sources.records, request.capture, "capture")
    choice = describe_choice(sources.records, request.capture, found)
    return Target(found.device, found.knobs, choice | {"capture": found.id})


def fit(request: requests.Fit, sources: Sources) -> Target:
    require_family(request)
    if request.capture == request.from_model:
        own = captures_of(find_artifact(sources.records, request.capture, "model"))
        request = msgspec.structs.replace(request, capture=own[-1]) if own else request
    target = capture(request, sources)
    result = target.result | _straight_to_network(request.model)
    if request.from_model:
        model = find_artifact(sources.records, request.from_model, "model")
        _require_fitted_on(model, find_artifact(sources.records, result["capture"], "capture"))
        if request.model not in ("auto", "best", model.family) and request.model not in NETWORKS:
            raise LabError(f"A {request.model} fit cannot go on from a {model.family} model. Name no family.")
        if model.family not in ("cascade", *NETWORKS) or knobs_taken_by(model):
            raise LabError("A fit can go on only from a network, or a cascade with no knobs. Fit anew.")
        result |= Result(from_model=model.id) | _straight_to_network(model.family)
    return replace(target, result=result)


def _require_fitted_on(model: Artifact, capture: Artifact) -> None:
    """A model that was fitted on other audio may have seen what this capture holds back for the score."""
    if [parent.sha256 for parent in model.parents if parent.kind == "capture"] != [capture.sha256]:
        raise LabError(
            f"Model {model.id} was not fitted on this recording, so its score here could not be trusted. "
            "Give the recording and the options that it was fitted with, or fit anew."
        )


def import_model(request: requests.ImportModel, sources: Sources) -> Target:
    _require_printable(request.device)
    return Target(request.device, uploads=(request.input,))


def chain(request: requests.Chain, sources: Sources) -> Target:
    if request.names and len(request.names) != len(request.stages):
        raise LabError("Give a name for each stage, or for none.")
    models = [find_model(sources.records, name, with_knobs=True) for name in request.stages]
    device = request.device or "+".join(model.device.rsplit(".", 1)[0] for model in models)[:200]
    _require_printable(device)
    if device in sources.inventory.devices or sources.records.catalogue.index.artifacts(device, "capture", 1):
        raise LabError(
            f"'{device}' is a real device, whose name must stand for its own models. Give the chain another."
        )
    choices = describe_choices(sources.records, zip(request.stages, models, strict=True))
    return Target(device, result=Result(models=[one.id for one in models]) | choices)


def _require_printable(device: str) -> None:
    if not device.isprintable():
        raise LabError(f"{device!r} holds control characters. Give the device a printable name.")


def join(request: requests.Join, sources: Sources) -> Target:
    members = find_sweep(sources.records, request.source)
    if request.member:
        if not (chosen := [job for job in members if job.id == request.member]):
            raise LabError(f"Job {request.member} is not of the sweep {request.source}. Name one of its jobs.")
        members = [job for job in members if job.device == chosen[0].device and job is not chosen[0]] + chosen
    source = members[-1] if members else find_artifact(sources.records, request.source, "capture")
    fixed_knobs(source.knobs, request.across)
    across = request.across
    if members or request.source == source.device:
        takes = members or sources.records.catalogue.index.artifacts(source.device, "capture")
        across = _knobs_to_take(across, source.knobs, [one.knobs for one in takes])
    result = Result(across=across, warnings=[])
    if added := across[len(request.across) :]:
        result["warnings"].append(
            f"The takes cover {' and '.join(request.across)} only with {' and '.join(added)} at several positions, "
            "so the model takes those knobs too."
        )
    return Target(
        source.device, fixed_knobs(source.knobs, across), result, after_sweep=members[0].sweep if members else None
    )


def _knobs_to_take(across: list[str], latest: requests.Knobs, settings: list[requests.Knobs]) -> list[str]:
    """Return the knobs to fit across, with any others that differ if holding those still would cut the range short."""

    def reach(some: list[requests.Knobs]) -> list[object]:
        positions = [{one[name] for one in some} for name in across]
        return [own if str in map(type, own) else (min(own), max(own)) for own in positions]

    settings = [one for one in settings if one.keys() == latest.keys()]
    alike = [one for one in settings if fixed_knobs(one, across) == fixed_knobs(latest, across)]
    others = [name for name in latest if name not in across and any(one[name] != latest[name] for one in settings)]
    return (
        across + others if reach(alike) != reach(settings) and len(across + others) <= limits.JOINED_KNOBS else across
    )


def explore(request: requests.Explore, sources: Sources) -> Target:
    setting = device_setting(request, sources).knobs
    choices = explored_positions(request.device, sources.inventory.devices[request.device], request)
    least = 1 + max(len(own) if isinstance(own[0], str) else 2 for own in choices.values())
    most = math.prod(map(len, choices.values()))
    if request.settings >= most:
        raise LabError(
            Message(
                f"These knobs have only {most} settings. Measure them all, and fit one model to them.", "sweep-and-join"
            )
        )
    if request.settings < least:
        raise LabError(f"It takes {least} settings to try every position of these knobs. Give at least that many.")
    sweep = new_id()
    return Target(request.device, fixed_knobs(setting, list(choices)), after_sweep=sweep, sweep=sweep)


def model_and_capture(request: requests.Evaluate | requests.ListeningTest, sources: Sources) -> Target:
    model = find_artifact(sources.records, request.model, "model")
    found = _capture_to_score_on([model], request.capture, sources)
    choice = describe_choice(sources.records, request.model, model)
    return Target(found.device, found.knobs, choice | {"capture": found.id})


def compare(request: requests.Compare, sources: Sources) -> Target:
    names = [one for name in request.models for one in _models_in(name, sources)]
    named = {name: find_artifact(sources.records, name, "model") for name in names}
    ids = list(dict.fromkeys(model.id for model in named.values()))
    if len(ids) > limits.COMPARED_MODELS:
        raise LabError(
            Message(
                f"These are {len(ids)} models. Give at most {limits.COMPARED_MODELS}.", "list-results", kind="model"
            )
        )
    if len(ids) < 2:
        raise LabError(Message(f"These all stand for model {ids[0]}. Name another too.", "list-results", kind="model"))
    found = _capture_to_score_on(list(named.values()), request.capture, sources)
    result = Result(models=ids, capture=found.id) | describe_choices(sources.records, named.items())
    return Target(found.device, found.knobs, result)


def plots(request: requests.Plots, sources: Sources) -> Target:
    if not (request.models or request.captures) or (request.models and len(request.captures) > 1):
        raise LabError("Give some captures, or some models with at most one capture.")
    models = [find_artifact(sources.records, name, "model") for name in request.models]
    own = sources.records.catalogue.index.each(capture for model in models for capture in captures_of(model))
    if models and (request.captures or any(not capture.deleted for capture in own)):
        # Of a model with knobs, the latest setting that is still there.
        kept = [capture.id for capture in own if not capture.deleted and len(models) == 1][-1:]
        captures = [_capture_to_score_on(models, next(iter(request.captures or kept), None), sources)]
    else:
        captures = [find_artifact(sources.records, name, "capture") for name in request.captures]
    first = (captures or models)[0]
    result = Result(models=[one.id for one in models], captures=[one.id for one in captures])
    return Target(first.device, first.knobs, result)


def _models_in(name: str, sources: Sources) -> list[str]:
    """Return the ids of the models that a sweep has made, or else the name itself."""
    if not (members := find_sweep(sources.records, name)):
        return [name]
    made = sources.records.catalogue.index.each(job.result["model"] for job in members if "model" in job.result)
    if not (ids := [model.id for model in made if not model.deleted]):
        raise LabError(
            Message(f"Sweep {members[0].sweep} has no models yet. Fit them first.", "fit-first", name=members[0].sweep)
        )
    return ids


def _capture_to_score_on(models: list[Artifact], name: str | None, sources: Sources) -> Artifact:
    """Return the named capture, or a model's own. Refuse if it is not known what each fit saw."""
    index = sources.records.catalogue.index
    own = [capture for model in models for capture in captures_of(model)[-1:]]
    if not (own or name):
        raise LabError(
            Message("A chain or an imported model has no recording of its own. Name a capture.", "name-capture")
        )
    default = next((capture.id for capture in index.each(own) if not capture.deleted), next(iter(own), ""))
    try:
        found = find_artifact(sources.records, name or default, "capture")
    except RpcError as error:
        if name:
            raise
        raise RpcError(error.code, Message(f"{error} Or name another capture.", "name-capture")) from None
    for model in (model for model in models if found.id not in captures_of(model)):
        for capture in index.each(captures_of(model)):
            if capture.deleted and not played_only_stimuli(capture):
                raise LabError(
                    prefixed(
                        f"An honest score of {model.id} leaves out the audio that its fit saw. ", how_deleted(capture)
                    )
                )
    return found


def render(request: requests.Render, sources: Sources) -> Target:
    model = find_model(sources.records, request.model, with_knobs=bool(request.knobs))
    require_knobs(model, request.knobs)
    if (request.lfo_phase, request.lfo_rate_hz) != (None, None) and "lfo_rate_hz" not in model.summary:
        raise LabError(Message(f"A {model.family} model has no LFO. Give no phase or rate for one.", "no-lfo"))
    choice = describe_choice(sources.records, request.model, model)
    return Target(model.device, model.knobs | request.knobs, choice, uploads=(request.input,))


def trial_notice(request: requests.TrialNotice, sources: Sources) -> Target:
    if not sources.inventory.lab.notify.urls:
        raise LabError(Message("lab.toml has no notify.urls. Add one, and reload.", "reload"))
    return Target()


def ratings(request: requests.Ratings, sources: Sources) -> Target:
    test = selections.for_ratings(request, sources).listening_test
    assert test
    return Target(test.device, test.knobs)


def report(request: requests.Report, sources: Sources) -> Target:
    if request.id:
        report_selection.subject_of(request, sources)
    return Target()


def export(request: requests.Export, sources: Sources) -> Target:
    if request.format in PLUGIN_FORMATS:
        parse_target(request.target)
    elif request.target:
        raise LabError(Message("A target is for a plugin. Give none, or export a plugin.", "target-needs-plugin"))
    selected = selections.for_export(request, sources)
    if (subject := selected.exported) is None:
        return Target(request.id if request.id in known_devices(sources.records) else "")
    require_knobs(subject, request.knobs)
    pair = Result(capture=subject.id) if subject.kind == "capture" else Result()
    return Target(subject.device, subject.knobs | request.knobs, selected.choice | pair)


def require_family(request: requests.FitOptions) -> None:
    if request.model not in CHOICES:
        raise LabError(f"No model family '{request.model}'. {suggest(request.model, CHOICES)}")
    able = [name for name, family in FAMILIES.items() if family.oversamples]
    if request.oversampling and request.model not in able:
        raise LabError(f"'{request.model}' does not oversample. Drop that option, or fit {' or '.join(able)}.")


def _require_patch(device: str, inventory: Inventory) -> None:
    if not find_device(inventory, device).rig:
        raise LabError(f"'{device}' is not connected to the interface. Name a device with a patch.")
