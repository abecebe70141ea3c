"""Python for Windows under Wine: the portable tests, and a session through WASAPI on the simulated sound card.

It needs `wine` and `micromamba`.
"""

import json
import os
import shutil
import subprocess
from xml.etree import ElementTree

from benchmarks.figures import figure
from tests.support.card import LOOPBACK, PEDAL, build_card
from tests.support.lab import ROOT

# Wine 8 lacks the file locks that the plugins' compiler takes.
LEFT_OUT = "test_a_plugin_is_built"


def run(folder):
    python = folder / "python/python.exe"
    environment = os.environ | {
        "WINEPREFIX": str(folder / "prefix"),
        "WINEDEBUG": "-all",
        # Wine's own C library lacks functions that NumPy calls. Python comes with Microsoft's.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=",
        "ALSA_CONFIG_PATH": str(folder / "asound.conf"),
        "CARD_FOLDER": str(folder),
    }
    environment.pop("PIP_FIND_LINKS", None)
    options = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL}

    def wine(*command, check=True):
        done = subprocess.run(["wine", *command], capture_output=True, text=True, errors="replace", **options)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done.stdout

    create = ["micromamba", "create", "-qy", "-c", "conda-forge", "--platform", "win-64", "-p", python.parent]
    subprocess.run([*create, "python=3.11"], check=True, stdout=subprocess.DEVNULL)
    # micromamba puts pip there, as for Linux, and Windows would take the folder for Lib.
    shutil.rmtree(python.with_name("lib"))
    (folder / "asound.conf").write_text(
        f'pcm_type.simulated {{ lib "{build_card(folder)}" }}\n'
        "pcm.card { type simulated }\npcm.!default { type plug slave.pcm card }\n"
    )
    (folder / "settings").write_text("real_time = 1\n")
    (folder / "source").mkdir()
    subprocess.run(f"git archive HEAD | tar -xC {folder}/source", shell=True, check=True, cwd=ROOT)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    try:
        # Wine's own services start here, or they would hold a command's pipes open.
        (folder / "prefix").mkdir()
        for command in (["wineserver", "-p"], ["wineboot"]):
            subprocess.run(command, check=True, **quiet, **options)
        wine("reg", "add", r"HKCU\Software\Wine\Drivers", "/v", "Audio", "/d", "alsa", "/f")
        wine(python, "-m", "venv", "venv")
        python = folder / "venv/Scripts/python.exe"
        wine(python, "-m", "pip", "install", "--no-compile", "./source", "pytest", "pytest-timeout")
        tests = ["--noconftest", "-o", "pythonpath=", "source/tests/portable", "-k", f"not {LEFT_OUT}"]
        print(wine(python, "-m", "pytest", "-q", "--tb=short", "--junitxml=tests.xml", *tests, check=False))
        for case in ElementTree.parse(folder / "tests.xml").iter("testcase"):
            name = case.get("name").removeprefix("test_").replace("_", " ").capitalize()
            figure(name, len(case) == 0, at_least=1)

        wine(python, "-m", "labd", "init", "lab")
        names = 'name = "Out: default"\ninput_name = "In: default"\n'
        (folder / "lab/lab.toml").write_text(
            f'[interface]\nbackend = "sounddevice"\n{names}{LOOPBACK}output_volts = 1.1\n'
        )
        (folder / "lab/devices/pedal.toml").write_text(PEDAL)
        subprocess.Popen(
            ["wine", python, "-m", "labd", "serve", "--inventory", "lab", "--state", "state"], **quiet, **options
        )
        wine(python, "-c", "import labctl; labctl.Client(patience_s=60).status()")
        labctl = python.with_name("labctl.exe")
        result = json.loads(wine(labctl, "run", "pedal", "--model", "cascade", "--iterations", "40", "--json"))[
            "result"
        ]
        capture = json.loads(wine(labctl, "show", result["capture"], "--json"))
        figure("A session goes through WASAPI", "WASAPI" in capture["interface"]["host_api"], at_least=1)
        figure("Its retakes", capture["summary"]["retakes"])
        figure("The ESR of its model", result["esr"], at_most=0.01)
    finally:
        # It ends the programs of this prefix alone.
        subprocess.run(["wineserver", "-k"], env=environment)
