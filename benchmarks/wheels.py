"""Whether labd installs from wheels alone on each stated platform."""

import itertools
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

from packaging.requirements import Requirement

from benchmarks.figures import figure
from tests.support.lab import ROOT

EXTRAS = ("plugin", "notify", "midi")
PYTHONS = ("3.11", "3.12", "3.13")
# Each one's sys_platform and platform_machine, and the tags of the wheels that it takes.
PLATFORMS = {
    "Linux, x86-64": (
        "linux",
        "x86_64",
        [f"manylinux{glibc}_x86_64" for glibc in ("2014", "_2_12", "_2_17", "_2_26", "_2_27", "_2_28")],
    ),
    "Linux, Arm": (
        "linux",
        "aarch64",
        [f"manylinux{glibc}_aarch64" for glibc in ("2014", "_2_17", "_2_26", "_2_27", "_2_28")],
    ),
    "Windows": ("win32", "AMD64", ["win_amd64"]),
    "macOS, Intel": ("darwin", "x86_64", ["macosx_14_0_x86_64"]),
    "macOS, Arm": ("darwin", "arm64", ["macosx_14_0_arm64"]),
}


def requirements(system, machine, python):
    """pip would judge the markers by this machine."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in EXTRAS)
    there = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    wanted = map(Requirement, itertools.chain(project["dependencies"], *extras))
    return [f"{one.name}{one.specifier}" for one in wanted if not one.marker or one.marker.evaluate(there)]


def resolves(folder, name, python):
    system, machine, tags = PLATFORMS[name]
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed", "--target", folder]
    command += ["--only-binary=:all:", f"--python-version={python}", *(f"--platform={tag}" for tag in tags)]
    done = subprocess.run([*command, *requirements(system, machine, python)], capture_output=True, text=True)
    print(*(line for line in done.stderr.splitlines() if line.startswith("ERROR")), sep="\n", end="")
    return done.returncode == 0


def run(folder):
    with ThreadPoolExecutor(4) as pool:
        tries = {case: pool.submit(resolves, folder, *case) for case in itertools.product(PLATFORMS, PYTHONS)}
    for (name, python), tried in tries.items():
        figure(f"Resolves on Python {python}", tried.result(), at_least=1, row=name)
