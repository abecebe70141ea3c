"""The option or command that `labd` offers for each code of an error or a warning."""

import shlex

from labctl.remedies import OPTIONS
from labd.errors import Remedies

REMEDIES: Remedies = {
    **OPTIONS,
    "choose-address": "Use --listen.",
    "choose-inventory": lambda folder: f"Use --inventory, or run `{shlex.join(['labd', 'init', folder])}`.",
    "choose-state": "Use --state.",
    "fit-from": "Give the same command with --from and its .h5 file.",
    "no-unseen-audio": "Give a --holdout over 0, and a recording that does not repeat.",
    "restore-or-reindex": lambda state: f"Run `labd restore DIR`, or `labd reindex --state {shlex.quote(state)}`.",
    "stopped": "To go on, give the same command with --from and its .h5 file.",
}
