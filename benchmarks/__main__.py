"""Runs every benchmark, every system check, or those named: python -m benchmarks [--system | NAME...]"""

import importlib
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import MEASURED, circumstances, is_missed, save
from benchmarks.page import write_pages

BENCHMARKS = ("two_files", "captures", "short_recordings", "scattered", "modulation", "speed")
# These pass or fail. They are apart from the suite because they take long, or need root or Wine.
SYSTEM_CHECKS = ("effects", "datasheets", "rigs", "service", "windows", "soak", "wheels")
NAMES = BENCHMARKS + SYSTEM_CHECKS

wanted = SYSTEM_CHECKS if sys.argv[1:] == ["--system"] else sys.argv[1:] or BENCHMARKS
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
        write_pages()
    missed += [": ".join(filter(None, (name, one["row"], one["name"]))) for one in MEASURED if is_missed(one)]
    MEASURED.clear()
sys.exit(f"\nTargets missed: {'; '.join(missed)}" if missed else 0)
