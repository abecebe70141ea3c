"""Pictures and sound as data URLs, and the templates that they go into."""

import base64
import functools
import io
import re
from datetime import datetime, timedelta
from typing import Any

import jinja2
import numpy as np
import soundfile
from markupsafe import Markup, escape
from matplotlib.figure import Figure

import labd
from labd.dsp.arrays import Signal
from labd.dsp.signals import fade
from labd.protocol.knob_text import describe_knobs

_UNITS = {
    "db": "dB",
    "dbu": "dBu",
    "dbv": "dBV",
    "hz": "Hz",
    "ms": "ms",
    "s": "s",
    "percent": "%",
    "octaves": "octaves",
}


def _data_url(media_type: str, content: io.BytesIO) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content.getvalue()).decode()}"


def picture(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150)
    return _data_url("image/png", content)


def sound(samples: Signal, rate: int) -> str:
    """Lossless, since the point is to hear small differences."""
    content = io.BytesIO()
    edge = min(rate // 100, len(samples) // 2)
    soundfile.write(content, np.clip(fade(samples, edge, edge), -1, 1), rate, format="FLAC", subtype="PCM_16")
    return _data_url("audio/flac", content)


def _figure(value: Any) -> str:
    if isinstance(value, list):
        return " to ".join(map(_figure, value))
    return (
        f"{value:.3g}"
        if isinstance(value, float) and abs(value) < 100
        else f"{value:.0f}"
        if isinstance(value, float)
        else str(value)
    )


def _when(moment: datetime) -> str:
    return moment.astimezone().strftime("%a %d %b %Y, %H:%M %Z")


def _duration(span: timedelta) -> str:
    seconds = span.total_seconds()
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def _prose(text: str) -> Markup:
    """Return a message as HTML, with whatever it has in backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def name_and_unit(key: str) -> tuple[str, str]:
    """Return a setting's key as people write it: `lfo_rate_hz` is the LFO rate, in Hz."""
    *words, last = (word.upper() if word in ("lfo", "thd", "rt60") else word for word in key.split("_"))
    return (" ".join(words), _UNITS[last]) if last in _UNITS else (" ".join([*words, last]), "")


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True)
    environment.filters |= {"figure": _figure, "when": _when, "knobs": describe_knobs, "name_and_unit": name_and_unit}
    environment.filters |= {"duration": _duration, "prose": _prose}
    return environment


def render_page(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(version=labd.__version__, **values)
