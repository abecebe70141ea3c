import warnings

import numpy as np
import pytest
from scipy.io import wavfile

from labd.audio_files.files import read_audio
from labd.errors import LabError
from tests.support import needs

REFUSED = {
    "early-eof.wav": "truncated",
    "early-eof-no-data": "damaged",
    "incomplete-chunk": "damaged",
    "inconsistent": "inconsistent header",
    "pcmwaveformat-24bit-4byte": "inconsistent header",
    **dict.fromkeys(("36bit", "45bit", "53bit", "5S-64bit"), "unsupported format"),
}


def test_each_file_decodes_as_scipy_has_it_or_is_refused_by_cause():
    paths, compared = sorted(needs.shared("data/wav-formats").glob("*/*.[wW][aA][vV]")), 0
    for path in paths:
        if cause := next((cause for part, cause in REFUSED.items() if part in path.name), None):
            with pytest.raises(LabError, match=cause):
                read_audio(path, path.name)
            continue
        audio = read_audio(path, path.name)
        samples = np.column_stack(audio.channels)
        rate = audio.rate
        if "ulaw" not in path.name:
            with warnings.catch_warnings(action="ignore"):
                their_rate, theirs = wavfile.read(path)
            scale = 1 if theirs.dtype.kind == "f" else 2 ** (8 * theirs.itemsize - 1)
            expected = theirs.reshape(len(theirs), -1) / scale - (theirs.dtype.kind == "u")
            assert (rate, np.abs(samples - expected).max()) == (their_rate, pytest.approx(0, abs=1e-9)), path.name
            compared += 1
    assert compared > 25
