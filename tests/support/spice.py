"""ngspice's own analyses of a circuit, as the truth for labd's measurements of it."""

import re
import subprocess

import numpy as np


def _run(netlist, folder, source, commands):
    deck = f"{netlist.read_text()}\nVtest in 0 {source}\n.control\n{commands}\nquit\n.endc\n.end\n"
    (folder / "truth.cir").write_text(deck)
    return subprocess.run(["ngspice", "-b", "truth.cir"], cwd=folder, capture_output=True, text=True).stdout


def ac(netlist, folder, hz):
    """The gain in dB and the phase in degrees at those frequencies."""
    _run(netlist, folder, "dc 0 ac 1", "ac dec 400 10 30k\nwrdata ac.txt v(out)")
    own_hz, real, imaginary = np.loadtxt(folder / "ac.txt").T
    response = np.interp(hz, own_hz, real + 1j * imaginary)
    return 20 * np.log10(np.abs(response)), np.degrees(np.angle(response))


def four(netlist, folder, volts, hz=1000):
    """Harmonics 2 to 9 in dB against the fundamental, after a second."""
    commands = f"set fourgridsize=8192\ntran {1e-3 / hz} 1 {1 - 3 / hz} {1e-3 / hz}\nfourier {hz} v(out)"
    printed = _run(netlist, folder, f"dc 0 sin(0 {volts} {hz})", commands)
    rows = re.findall(r"^ [2-9] +\S+ +\S+ +\S+ +(\S+) +\S+ *$", printed, re.MULTILINE)
    assert len(rows) == 8, printed
    return 20 * np.log10(np.array(rows, float) + 1e-12)
