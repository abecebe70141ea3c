"""A VST3 plugin's presets, as files that any host can load."""

import struct

from labd.export.plugin.description import Description
from labd.protocol.formats import file_stem

_STATE_VERSION = 1
_HEADER = struct.Struct("<4si32sq")


def vst3_preset_files(description: Description) -> dict[str, bytes]:
    """Return a .vstpreset file for each preset, by its path in the plugin's folder."""
    files = {}
    for name, values in description.preset_values.items():
        state = struct.pack(f"<II{len(values)}d", _STATE_VERSION, len(values), *values.values())
        header = _HEADER.pack(b"VST3", 1, description.id.upper().encode(), _HEADER.size + len(state))
        contents = struct.pack("<4si4sqq", b"List", 1, b"Comp", _HEADER.size, len(state))
        files[f"Contents/Resources/Presets/{file_stem(name)}.vstpreset"] = header + state + contents
    return files
