"""Where each system has the settings that can spoil a recording."""

import sys

from labd.platform import alsa

_PERMISSION = {
    "darwin": "Allow the program that labd runs in, such as Terminal, to use the microphone: System Settings, Privacy "
    "& Security, Microphone. Then start it again.",
    "win32": "Let desktop apps use the microphone (Settings, Privacy, Microphone), and unmute that input.",
}
_PROCESSING = {
    "darwin": "Set the Mic Mode in Control Centre to Standard",
    "win32": "Switch off Audio enhancements for that input and output (Settings, Sound), or allow exclusive mode",
}


def silence_advice() -> str:
    """Say what to do about an input that gives nothing but zeros."""
    return _PERMISSION.get(sys.platform, "Unmute that input in the mixer or the sound server.")


def processing_advice() -> str:
    """Say how to switch off a gate or a gain control."""
    own = _PROCESSING.get(sys.platform, "Take any noise suppression or echo cancelling out of the sound server's path")
    return f"{own}, and switch off any automatic gain, gate or compressor in the interface's own mixer."


def unopened_advice(name: str) -> str:
    """Say why a card that is there may not open."""
    if sys.platform == "win32":
        return (
            "Close other programs that use it, and tick 'Allow applications to take exclusive control' in its "
            f"properties under Sound. {silence_advice()}"
        )
    return "Close other programs that hold it." if sys.platform == "darwin" else alsa.held_advice(name)
