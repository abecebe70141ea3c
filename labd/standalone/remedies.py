"""The argument that the notebook's functions offer for each code of an error or a warning."""

from labd.errors import Remedies
from labd.protocol.formats import FORMATS

ARGUMENTS: Remedies = {
    "choose-channel": "Pass {side}_channel.",
    "export-instead": lambda format, **_: f"Export it as {FORMATS[format].suffix}.",
    "fit-from": "Pass it as from_model.",
    "force": "To replace it, pass force=True.",
    "give-delay": "Pass delay_samples.",
    "lfo-rate-is-no-knob": "Pass lfo_rate_hz.",
    "name-family": "Pass it as model.",
    "no-lfo": "Drop lfo_phase and lfo_rate_hz.",
    "no-unseen-audio": "Pass a holdout over 0, and a recording that does not repeat.",
    "raise-budget": "Pass budget_s.",
    "raise-iterations": "Pass iterations.",
    "stopped": "To go on, pass it as from_model.",
}
