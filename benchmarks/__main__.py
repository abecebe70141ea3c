"""Runs every benchmark, or those named: python -m benchmarks [NAME...]"""

import importlib
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import MEASURED, circumstances, is_missed, save
from benchmarks.page import write_page

NAMES = (
    "defaults",
    "pairs",
    "scores",
    "captures",
    "modulation",
    "scattered",
    "nam_export",
    "hosts",
    "chains",
    "effects",
    "datasheets",
    "web",
    "rigs",
    "service",
    "windows",
    "soak",
    "wheels",
)

wanted = sys.argv[1:] or NAMES
if unknown := set(wanted) - set(NAMES):
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
missed = []
for name in wanted:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {module.__doc__.splitlines()[0]}", flush=True)
    run = circumstances()
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="labd-benchmark-") as folder:
        module.run(Path(folder))
    if MEASURED:
        save(name, run | {"minutes": round((time.monotonic() - started) / 60, 1)})
        write_page()
    missed += [": ".join(filter(None, (name, one["row"], one["name"]))) for one in MEASURED if is_missed(one)]
    MEASURED.clear()
sys.exit(f"\nTargets missed: {'; '.join(missed)}" if missed else 0)
