"""Chooses among PortAudio's host APIs, and opens each so that the system leaves the samples alone."""

import os
from typing import Any

from labd.inventory.schema import Interface

_DIRECT = ("ASIO", "WASAPI", "WDM-KS")
# Windows converts their rates and applies its enhancements, without saying so.
_THROUGH_THE_MIXER = ("MME", "DirectSound")


def rank(host_api: str) -> int:
    """Return a lower number for a better way to the same card. All those of Linux and macOS are alike."""
    return next((place for place, name in enumerate(_DIRECT) if name in host_api), len(_DIRECT))


def is_avoided(host_api: str) -> bool:
    """Return whether labd uses it only when it is named."""
    return any(name in host_api for name in _THROUGH_THE_MIXER)


def may_be_processed(host_api: str, interface: Interface) -> bool:
    """Return whether the audio passes the system's mixer, and with it any effect that is switched on there."""
    return is_avoided(host_api) or ("WASAPI" in host_api and not interface.exclusive)


def opens_all_channels(host_api: str) -> bool:
    """In exclusive mode, a driver takes only its own number of channels."""
    return "WASAPI" in host_api


def prepare_environment(host_api: str, jack_server: str) -> None:
    """Set what sounddevice and PortAudio read as they load."""
    if jack_server:
        os.environ["JACK_DEFAULT_SERVER"] = jack_server
    # Without it, sounddevice loads a build for Windows that has no ASIO.
    if host_api.upper() in "ASIO":
        os.environ["SD_ENABLE_ASIO"] = "1"


def stream_settings(sounddevice: Any, host_api: str, interface: Interface) -> Any:
    """Return the `extra_settings` of a stream. A rate that would have to be converted is then refused."""
    if "WASAPI" in host_api:
        return sounddevice.WasapiSettings(exclusive=interface.exclusive)
    if "Core Audio" in host_api:
        return sounddevice.CoreAudioSettings(change_device_parameters=True, fail_if_conversion_required=True)
    return None
