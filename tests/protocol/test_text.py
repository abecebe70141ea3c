import pytest

from labd.errors import LabError
from labd.protocol.text import read_text

TEXTS = ['name = "Hüsker"\n', "C1 in out 4.7µ\n", "eq;20 €\n", "x", "# ±±± §§§ ---- ====\n", "“it\u2019s” café\n", ""]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_is_read_as_it_was_written(tmp_path, encoding):
    for text in TEXTS + ["eq,日本語 🎸 1kΩ\n"] * (encoding != "cp1252"):
        (tmp_path / "file").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert read_text(tmp_path / "file") == text


def test_a_file_that_is_no_text_is_refused(tmp_path):
    (tmp_path / "plan.xlsx").write_bytes(b"PK\x03\x04\x14\x00\x00\x00\x08\x00" + bytes(range(256)))
    with pytest.raises(LabError, match="is not UTF-8 text"):
        read_text(tmp_path / "plan.xlsx")
