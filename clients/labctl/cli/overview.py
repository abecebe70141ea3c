"""What `labctl --help` shows."""

from typing import Any

from typer.core import TyperGroup

HELP = """Drive a labd measurement lab.

\b
Start with:
  labctl devices                    what the lab can measure
  labctl run DEVICE                 measure it, and fit and score a model
  labctl report --out report.html   see and hear the results
  labctl export DEVICE --format vst3 --out DEVICE.vst3

\b
No lab yet? `labd init mylab` makes a simulated one.
Two recordings need none: `labd fit DRY WET --out my-amp.vst3`.
"""
GROUPS = {
    "Measure and model": ("run", "measure", "import", "stimulus", "classify", "fit", "explore", "evaluate"),
    "Hear and use the results": ("report", "export", "render", "compare", "listening-test", "ratings", "fetch"),
    "Datasheets and batches": ("datasheet", "test", "batch"),
    "Combine models": ("chain", "pack"),
    "Watch and steer the queue": ("status", "queue", "watch", "wait", "cancel", "retry", "priority", "pause", "resume"),
    "Set up the rig": ("devices", "reload", "check", "level", "operate", "confirm", "clear-suspect"),
    "Plan a night": ("plan", "schedule", "test-notice"),
    "Find and tidy results": ("list", "show", "tag", "note", "usage", "delete", "prune", "undelete", "trash"),
    "Share the lab": ("book", "bookings", "extend", "release", "key", "token", "lock", "unlock", "audit"),
}


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in GROUPS.items():
            rows = [(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names]
            with formatter.section(title):
                formatter.write_dl(rows)
