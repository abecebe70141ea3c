"""Prints figures beside their targets, and saves them with the machine and the commit that gave them."""

import json
import os
import platform
import re
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path

RESULTS = Path(__file__).with_name("results")
MEASURED = []


def figure(name, value, unit="", at_most=None, at_least=None, row=None):
    """Figures that give a `row` form a grid, with their names for its columns."""
    one = {"name": name, "row": row, "value": float(value), "unit": unit, "at_most": at_most, "at_least": at_least}
    MEASURED.append(one)
    label = f"{row}: {name}" if row else name
    print(f"{label:<64}{value:>10.3g} {unit:<5} {target(one)}{'  MISSED' if is_missed(one) else ''}", flush=True)


def is_missed(one):
    too_high = one["at_most"] is not None and not one["value"] <= one["at_most"]
    too_low = one["at_least"] is not None and not one["value"] >= one["at_least"]
    return too_high or too_low


def number(value, digits=3):
    """With no exponent unless it would take too many zeros."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.3g}" if 0 < abs(rounded) < 1e-7 else f"{rounded:,.10f}".rstrip("0").rstrip(".")


def target(one):
    if one["at_most"] is not None:
        return f"≤ {number(one['at_most'], 4)}"
    return "" if one["at_least"] is None else f"≥ {number(one['at_least'], 4)}"


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def circumstances():
    """Call it before a run, while the code is as it will be run."""

    def git(*arguments):
        return subprocess.check_output(["git", *arguments], cwd=RESULTS.parents[1], text=True).strip()

    is_changed = git("status", "--porcelain", "--", "labd", "clients", "benchmarks/*.py", "tests/support")
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "commit": git("rev-parse", "--short", "HEAD") + (" with changes" if is_changed else ""),
        "date": f"{datetime.now(UTC):%Y-%m-%d}",
        "machine": f"{len(os.sched_getaffinity(0))} cores, {processor[1] if processor else platform.machine()}",
        "python": platform.python_version(),
    }


def save(name, run):
    RESULTS.mkdir(exist_ok=True)
    heading = json.dumps(run).removesuffix("}")
    figures = ",\n".join(map(json.dumps, MEASURED))
    (RESULTS / f"{name}.json").write_text(f'{heading}, "figures": [\n{figures}\n]}}\n')
