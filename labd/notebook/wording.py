"""The steps' messages name labctl's options. Here there are only two files."""

import re

_REWORDINGS = (
    (r"exchange --input and --output", "exchange the two"),
    (r"give its recording as --output", "give its recording second"),
    (r"Capture \w+ has no audio", "The recording has no audio"),
    (
        r"Import a different performance, and evaluate with --capture",
        "Give a --holdout over 0, and a recording that does not repeat",
    ),
    (r"`labctl fit (--[^`]*)`", r"\1"),
    (r"--format (\w+) is exact", "A plugin is exact"),
)


def reworded(message: str) -> str:
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message


def with_argument_names(message: str) -> str:
    return message.replace("--lfo-phase", "lfo_phase").replace("--lfo-rate", "lfo_rate_hz")
