import random

import pytest

from labctl import LabError
from labctl.takes import find_takes

AMP = {"bass": [], "mid": [], "treble": [], "channel": ["clean", "Lead"]}


def found(folder, names, table=None, declared=None):
    for name in names.split():
        (folder / name).touch()
    if table:
        (folder / "takes.csv").write_bytes(table)
    return {take.wet.name: (take.dry.name, take.knobs) for take in find_takes(folder, "ts9", None, declared or {})}


def test_knobs_from_the_names_of_files(tmp_path):
    assert found(tmp_path, "DI.wav ts9_drive=0,5_take2.wav gain7-tone3.flac ._gain7.wav readme.txt") == {
        "gain7-tone3.flac": ("DI.wav", {"gain": 7, "tone": 3}),
        "ts9_drive=0,5_take2.wav": ("DI.wav", {"drive": 0.5}),
    }


def test_initials_stand_for_the_inventorys_knobs_and_each_take_gets_its_own_dry_file(tmp_path):
    assert found(tmp_path, "dry-9.flac dry-1-4.flac B2_M5_T10-9.flac B0_channel=lead-1-4.flac", declared=AMP) == {
        "B2_M5_T10-9.flac": ("dry-9.flac", {"bass": 2, "mid": 5, "treble": 10}),
        "B0_channel=lead-1-4.flac": ("dry-1-4.flac", {"bass": 0, "channel": "Lead"}),
    }


def test_a_table_from_excel_counts_before_the_names(tmp_path):
    table = "Input;Output;Gain;Notes\r\ndry.wav;GRÖSSE1.WAV;2,5;für später\r\n".encode("cp1252")
    assert found(tmp_path, "dry.wav Grösse1.wav gain9.wav", table) == {"Grösse1.wav": ("dry.wav", {"gain": 2.5})}


@pytest.mark.parametrize(
    ("names", "table", "message"),
    [
        ("dry.wav", None, "holds no takes"),
        ("dry-a.wav dry-b.wav gain1.wav", None, "which dry file belongs to gain1.wav"),
        ("dry.wav a.wav", b"input,output\ndry.wav,a.wav\ndry.wav,b.wav", "line 3: .*b.wav does not exist"),
        ("a.wav", b"output,gain\na.wav,1", "line 2: it names no input file"),
    ],
)
def test_mistakes_are_named(tmp_path, names, table, message):
    with pytest.raises(LabError, match=message):
        found(tmp_path, names, table)


def test_a_model_number_is_no_knob_and_an_ordinary_word_no_dry_file(tmp_path):
    assert found(tmp_path, "di.wav TS808_in_bridge_gain5.wav TS808_high_input_gain7.wav") == {
        "TS808_in_bridge_gain5.wav": ("di.wav", {"gain": 5}),
        "TS808_high_input_gain7.wav": ("di.wav", {"gain": 7}),
    }


def test_in_beside_out_is_dry(tmp_path):
    assert found(tmp_path, "amp-in.wav amp-out.wav") == {"amp-out.wav": ("amp-in.wav", {})}


def test_a_take_that_is_there_twice_counts_once_and_says_so(tmp_path, capsys):
    audio = random.Random(0).randbytes(20_000)
    (tmp_path / "gain3.wav").write_bytes(audio)
    (tmp_path / "gain3_longer.wav").write_bytes(bytes(500) + audio)
    (tmp_path / "gain3_other.wav").write_bytes(audio[::-1])
    names = "input.wav input.padded.wav gain0.5.wav gain0.5.padded.wav gain0.wav gain0.flac"
    assert set(found(tmp_path, names)) == {"gain0.5.wav", "gain0.wav", "gain3.wav", "gain3_other.wav"}
    assert "Left out 4 of the files" in capsys.readouterr().out
