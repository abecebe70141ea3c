"""Runs every benchmark, or those named: python -m benchmarks [NAME...]"""

import importlib
import sys
import tempfile
from pathlib import Path

from benchmarks.figures import MISSED

NAMES = (
    "daemon",
    "crowd",
    "papers",
    "pairs",
    "speed",
    "real_guitar",
    "knobs",
    "effects",
    "alarms",
    "soak",
    "jack",
    "files",
    "nam",
)

wanted = sys.argv[1:] or NAMES
if unknown := set(wanted) - set(NAMES):
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
for name in wanted:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {module.__doc__.splitlines()[0]}", flush=True)
    with tempfile.TemporaryDirectory(prefix="labd-benchmark-") as folder:
        module.run(Path(folder))
sys.exit(f"\nTargets missed: {'; '.join(MISSED)}" if MISSED else 0)
