import struct
import subprocess

import numpy as np
import pytest
import soundfile

from labd.audio_files.files import pick_channel, read_audio
from labd.errors import LabError
from tests.support import needs

TONE = 0.5 * np.sin(np.arange(20000) * 0.1)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.aiff", "a.rf64"])
def test_whole_files_are_read_and_cut_ones_refused(tmp_path, name):
    path = tmp_path / name
    soundfile.write(path, TONE, 44100, subtype="PCM_24")
    audio = read_audio(path, name)
    assert (audio.rate, audio.channels[0], audio.remarks) == (44100, pytest.approx(TONE, abs=2e-7), [])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(LabError, match=r"truncated|damaged"):
        read_audio(path, name)


def test_nan_is_refused_by_name(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.where(np.arange(20000) == 4800, np.nan, TONE), 48000, subtype="FLOAT")
    with pytest.raises(LabError, match=r"wet has NaN.*0\.100 s"):
        read_audio(tmp_path / "a.wav", "wet")


@pytest.mark.parametrize("channels", [(0 * TONE, TONE), (TONE, TONE)])
def test_the_live_channel_is_used(channels):
    samples, remark = pick_channel(list(channels), "wet", None, "")
    assert samples == pytest.approx(TONE)
    assert "2 channels" in remark


def test_different_channels_need_a_choice():
    stereo = [TONE[::-1], TONE]
    with pytest.raises(LabError, match=r"2 channels that differ\. Choose"):
        pick_channel(stereo, "wet", None, "Choose.")
    assert pick_channel(stereo, "wet", 2, "")[0] == pytest.approx(TONE)


def assert_read_whole(path, remark):
    audio = read_audio(path, path.name)
    assert audio.channels[0] == pytest.approx(TONE, abs=1e-4)
    assert [remark in text for text in audio.remarks] == [True] * bool(remark)


@pytest.mark.parametrize(
    ("size", "remark"),
    [
        (0, "gives no length"),
        (0x7FFFF000 // 3 * 3, "gives no length"),
        (0xFFFFFFFF, "gives no length"),
        (3 * 5000, "gives a wrong length"),
        (3 * 5000 + 1, "gives a wrong length"),
    ],
    ids=["never updated", "sox", "ffmpeg", "stale", "stale in mid-frame"],
)
@pytest.mark.parametrize(("name", "chunk", "order"), [("a.wav", b"data", "<"), ("a.aiff", b"SSND", ">")])
def test_all_the_audio_is_read_whatever_length_the_header_gives(tmp_path, name, chunk, order, size, remark):
    path = tmp_path / name
    soundfile.write(path, TONE, 44100, subtype="PCM_24")
    raw = bytearray(path.read_bytes())
    at = raw.index(chunk)
    struct.pack_into(f"{order}I", raw, 4, min(at + size, 0xFFFFFFFF))
    struct.pack_into(f"{order}I", raw, at + 4, size)
    path.write_bytes(raw)
    assert_read_whole(path, remark)


@pytest.mark.parametrize(("kind", "remark"), [("wav", "no length"), ("flac", "no length"), ("aiff", "no length")])
def test_what_sox_writes_into_a_pipe(tmp_path, kind, remark):
    needs.programs("sox")
    command = f"sox -V1 -t f64 -r 44100 -c 1 - -b 24 -t {kind} -".split()
    (tmp_path / "a").write_bytes(subprocess.run(command, input=TONE.tobytes(), capture_output=True).stdout)
    assert_read_whole(tmp_path / "a", remark)


@pytest.mark.parametrize("trailer", [b"LIST" + struct.pack("<I", 900) + b"x" * 900, b"ID3" + b"x" * 900, bytes(4096)])
@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_tags_and_padding_after_the_audio_are_not_audio(tmp_path, name, trailer):
    soundfile.write(tmp_path / name, TONE, 44100, subtype="PCM_24")
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes() + trailer)
    assert_read_whole(tmp_path / name, "")


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg"])
def test_a_lossy_format_is_noted(tmp_path, name):
    soundfile.write(tmp_path / name, TONE, 44100)
    assert "lossy format" in read_audio(tmp_path / name, name).remarks[0]
