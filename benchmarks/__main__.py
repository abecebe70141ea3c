"""Runs every benchmark, or those named: python -m benchmarks [NAME...]"""

import importlib
import sys
import tempfile
from pathlib import Path

from benchmarks.figures import MEASURED, circumstances, is_missed, save
from benchmarks.page import write_page

NAMES = (
    "daemon",
    "crowd",
    "history",
    "papers",
    "pairs",
    "scores",
    "clocks",
    "speed",
    "steadiness",
    "captures",
    "few_notes",
    "real_guitar",
    "knobs",
    "scattered",
    "explore",
    "modulation",
    "modulation_plugins",
    "effects",
    "alarms",
    "imports",
    "soak",
    "jack",
    "files",
    "kernels",
    "neural",
    "nam",
    "nam_export",
    "nam_trainer",
    "hosts",
    "wheels",
    "demo",
)

wanted = sys.argv[1:] or NAMES
if unknown := set(wanted) - set(NAMES):
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
missed = []
for name in wanted:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {module.__doc__.splitlines()[0]}", flush=True)
    run = circumstances()
    with tempfile.TemporaryDirectory(prefix="labd-benchmark-") as folder:
        module.run(Path(folder))
    if MEASURED:
        save(name, run)
        write_page()
    missed += [": ".join(filter(None, (name, one["row"], one["name"]))) for one in MEASURED if is_missed(one)]
    MEASURED.clear()
sys.exit(f"\nTargets missed: {'; '.join(missed)}" if missed else 0)
