import pytest

from labctl import LabError
from labctl.plans import read_plan

POT = {"min": 0, "max": 2000, "positions": []}
KNOWN = {"TS9": {"drive": POT, "Mode": POT | {"positions": ["Lead", "Clean"]}}}
PLAIN = "device,drive,mode\nTS9,0.5,Lead\nTS9,1,\n"


def read(tmp_path, content, name="plan.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [one.sweep for one in read_plan(tmp_path / name, KNOWN)]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        f"Für Montag, 20 €\n{PLAIN}".encode("cp1252"),
        "Tuesday night;;\r\n;;\r\nDevice; DRIVE ;Mode\r\nts9;0,5;lead\r\n;;\r\n\r\nts9;1;\r\n",
        'device,drive,mode,\n# first the lead\nTS9,"0,5",Lead,\nTS9,1\n',
    ],
)
def test_a_csv_as_people_save_it(tmp_path, content):
    requests = [sweep.request for sweep in read(tmp_path, content)]
    assert [(r.kind, r.device, r.knobs) for r in requests] == [
        ("run", "TS9", {"drive": 0.5, "Mode": "Lead"}),
        ("run", "TS9", {"drive": 1}),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("device,drive\nTS9,0,5", "line 2: '5' is under no heading"),
        ("device;drive\nTS9;1,500", "line 2: '1,500' could be 1500 or 1.500"),
        ("device,driv\nTS9,1", "line 2: .*Did you mean 'drive'"),
        ("device,drive\nTS9,1\nTS8,1", "line 3: .*Did you mean 'TS9'"),
        ("device,drive\nTS9,lots", "line 2: drive=lots is out of range"),
        ("device,drive\n,1", "line 2: .*no device is named"),
        ("device,budget_s\nTS9,10 s", "line 2: budget_s=10 s is not a number"),
        ("drive\n1", "no header"),
        ("device,drive\n", "plans nothing"),
    ],
)
def test_a_bad_csv_is_named(tmp_path, content, message):
    with pytest.raises(LabError, match=message):
        read(tmp_path, content)


def test_a_toml_plan(tmp_path):
    text = 'priority = 2\n[[jobs]]\njob = "calibration"\n'
    text += '[[jobs]]\ndevice = "ts9"\nknobs = { mode = "clean" }\nsweep = { drive = [0, 1] }\n'
    check, run = read(tmp_path, text, "plan.toml")
    assert (check.request.kind, check.request.priority) == ("calibration", 2)
    assert (run.request.knobs, run.values) == ({"Mode": "Clean"}, {"drive": [0, 1]})


def test_a_plan_may_end_in_a_pack(tmp_path):
    plan = tmp_path / "plan.toml"
    start = 'pack = { author = "Ada" }\n[[jobs]]\njob = "calibration"\n[[jobs]]\ndevice = "TS9"\n'
    plan.write_text(start + "sweep = { drive = [0, 1] }")
    check, run = read_plan(plan, KNOWN)
    assert (check.packs, run.joins, run.packs[tmp_path / "TS9-pack"].author) == ({}, True, "Ada")
    for ending, cause in (("join = true", "needs a `sweep`"), ('job = "measure"', "no model"), ('export = "au"', "au")):
        plan.write_text(start + ending)
        with pytest.raises(LabError, match=cause):
            read_plan(plan, KNOWN)
