"""What the Linux kernel tells of sound cards, even of those that another program holds."""

import re
from contextlib import suppress
from pathlib import Path

ALSA_FOLDER = Path("/proc/asound")


def kernel_cards(name: str) -> list[Path]:
    """Return the folders under /proc of the ALSA cards that go by this name."""
    try:
        listing = (ALSA_FOLDER / "cards").read_text(errors="replace")
    except OSError:
        return []
    model = name.partition(":")[0].strip().lower()
    cards = re.findall(r"^ *(\d+) \[.*?\]: .*? - (.*)$", listing, re.MULTILINE)
    return [ALSA_FOLDER / f"card{number}" for number, title in cards if model in title.lower()]


def held_advice(name: str) -> str:
    holders = set()
    for status in (path for card in kernel_cards(name) for path in card.glob("pcm*/sub*/status")):
        with suppress(OSError):
            for pid in re.findall(r"owner_pid *: *(\d+)", status.read_text()):
                holders.add(f"{Path('/proc', pid, 'comm').read_text().strip()} (process {pid})")
    holder = " and ".join(sorted(holders)) or "another program, most likely the sound server (PipeWire or PulseAudio)"
    return (
        f"It is held by {holder}. Set the card's profile to Off in the sound settings, or measure through the server."
    )
