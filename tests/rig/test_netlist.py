import numpy as np
import pytest

from labd.dsp.stimuli.waveforms import sine
from labd.dsp.tones import analyse_tone
from labd.errors import LabError
from labd.inventory.load import load_inventory
from labd.inventory.netlists.circuit import read_circuit
from labd.rig.backends.netlist import simulate
from tests.support import needs

RATE = 48000
TONE = 0.5 * sine(0.1, RATE)


PAD = "R1 in out 4.7k\nR2 out 0 1k\n"
LIBRARY = f"* Größe: 1 µF\n.subckt pad in out\n{PAD}.ends\n.subckt unused a b\nA1 a b 0 0 0 0 0 0 OTA\n.ends\n"


def run(tmp_path, text, encoding="utf-8", nodes=(), **knobs):
    needs.programs("ngspice")
    (tmp_path / "Circuit.cir").write_bytes(text.encode(encoding))
    return simulate(read_circuit(tmp_path / "Circuit.cir", *nodes), knobs, TONE, RATE, tmp_path)


def assert_is_the_pad(output):
    assert output[200:-200] == pytest.approx(TONE[200:-200] / 5.7, abs=2e-4)


@pytest.mark.parametrize(
    "text",
    [
        "* pad\nR1 in out 4k7\nR2 out 0 1k\n.end\n",
        "* pad\nR1 in out 4M7\nR2 out 0 1Meg\nC1 out 0 0p1\n",
        "* pad\n.param low=1,0k\nR1 in out 4,7k\nR2 out 0 {low}\n",
        "* pad\nR1 in out 4R7\nR2 out 0 1R\n",
        "* pad\n.param top=4k7\nR1 in out {top}\nR2 out 0 {2k2-1k2}\n",
        f".title KiCad schematic\n.save all\n.probe alli\n.probe p(R1)\n{PAD}.control\nrun\n.endc\n.end\n",
        ".title KiCad schematic\nV1 /in GND DC 0 SIN( 0 1 1k ) AC 1\nR1 /in /out 4.7k\nR2 /out GND 1k\n.end\n",
        ".title KiCad\nR1 /pedal/IN Net-_R1-Pad2_ 4k\nR3 Net-_R1-Pad2_ /pedal/OUT 700\nR2 /pedal/OUT GND 1k\n",
        "* C:\\pad.asc\nR1 in out {top}\nR2 out 0 1k\n.step param top list 4.7k 10k\n.tran 10m\n.backanno\n.end\n",
        f"* pad\nV1 in 0 SINE(0 1 1k) Rser=0\n{PAD}.lib C:\\LTspice\\lib\\cmp\\standard.dio\n.model D D\n",
        '* pad\nC1 in a 1000µ V=16 Rser=700 mfg="Acme Inc"\nR§top a out 4k tol=1 pwr=0.1\nR2 out 0 1k ; load\n',
        "* pad\nR1 in out 4.7k\nB1 out 0 I=limit(V(out), -10, 10)/1k\n",
    ],
)
def test_what_ltspice_and_kicad_export(tmp_path, text):
    assert_is_the_pad(run(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("line", [".lib parts.lib", '.include "C:\\Users\\Ada\\Models\\PARTS.LIB"'])
def test_a_netlist_and_its_library_in_any_encoding(tmp_path, line, encoding):
    (tmp_path / "parts.lib").write_bytes(LIBRARY.replace("\n", "\r\n").encode(encoding))
    assert_is_the_pad(run(tmp_path, f"* Größe\r\n{line}\r\nX1 in out pad\r\n.end\r\n", encoding))


def test_a_section_of_a_library(tmp_path):
    (tmp_path / "parts.lib").write_text(f".lib slow\nR1 in out 1\n.endl\n.lib typical\n{PAD}.endl\n")
    assert_is_the_pad(run(tmp_path, "* pad\n.lib parts.lib typical\n"))


def test_a_makers_tags_change_nothing(tmp_path):
    clipper = "* clipper\nR1 in out 47k\nD1 out 0 SI\nD2 0 out SI\n.model SI D(Is=3u N=1.8 {})\n"
    tagged = run(tmp_path, clipper.format("Iave=200m Vpk=75 mfg=Acme type=silicon"))
    assert tagged == pytest.approx(run(tmp_path, clipper.format("")), abs=1e-9)
    assert tagged.max() < 0.1


def test_the_nodes_may_have_other_names(tmp_path):
    assert_is_the_pad(run(tmp_path, "* pad\nV1 N001 0 1\nR1 N001 Vo+ 4.7k\nR2 Vo+ 0 1k\n", nodes=("N001", "Vo+")))


def test_a_value_that_spice_reads_otherwise_is_pointed_out(tmp_path):
    (tmp_path / "a.cir").write_text(f"* pad\n{PAD}R3 in 0 1M\n")
    assert "line 4: 1M is 1 milliohms" in read_circuit(tmp_path / "a.cir").warnings[0]
    (tmp_path / "a.cir").write_text(f"* pad\n.param coil=2M pot=1M\n{PAD}R3 in 0 {{pot/2}}\nL1 in 0 {{coil}}\n")
    assert "line 2: 1M is 1 milliohms" in read_circuit(tmp_path / "a.cir").warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no circuit"),
        ("Version 4\nSHEET 1 880 680\nSYMATTR InstName R1\n", "is a schematic"),
        (f"* pad\n{PAD}D1 out 0 1N4148\n", "line 4.*copy in the .model"),
        (f"* pad\n{PAD}X1 out 0 TL072\n", "line 4.*copy in the .model"),
    ],
)
def test_what_a_file_lacks_is_named(tmp_path, text, words):
    with pytest.raises(LabError, match=words):
        run(tmp_path, text)


def test_knobs_set_parameters_and_the_netlists_own_test_bench_is_ignored(tmp_path):
    (tmp_path / "My Parts.lib").write_text("R2 out 0 {1k*ratio}\n")
    text = (
        'A divider\n.param ratio=1\nVin in 0 SIN(0 1 50)\nR1 in out\n+ 1k\n.include "My Parts.lib"\n.tran 1u 1m\n.end\n'
    )
    assert run(tmp_path, text, ratio=3.0)[200:-200] == pytest.approx(0.75 * TONE[200:-200], abs=1e-3)


def test_a_low_pass_has_its_corner(tmp_path):
    output = run(tmp_path, f"R1 in out 1k\nC1 out 0 {1 / (2 * np.pi * 1e6)}\n")
    assert analyse_tone(output[960:-960], RATE).fundamental == pytest.approx(0.5 / np.sqrt(2), rel=2e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*\nD1 in out NOPE\nR1 out 0 1k", "cannot simulate Circuit.cir.*line 2: `D1 in out NOPE`.*ngspice said.*nope"),
        ("*\n\nR1 in out 1k\nR2 out 0 {nope*2}", "line 4: `R2 out.*ngspice said.*nope"),
        ("*\nR1 in out 1k\n* op-amp\nXU1 in out TL072", "line 4: `XU1 in out TL072`.*ngspice said.*unknown subckt"),
        ("*\nB1 out 0 V=(v(in)>0.05)*(v(out)>0?-1:1)\nR1 out 0 1k", "Circuit.cir does not converge"),
    ],
)
def test_a_bad_circuit_is_explained(tmp_path, text, message):
    with pytest.raises(LabError, match=message):
        run(tmp_path, text)


def test_a_missing_ngspice_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a.cir").write_text(PAD)
    with pytest.raises(LabError, match="apt install ngspice"):
        simulate(read_circuit(tmp_path / "a.cir"), {}, TONE, RATE, tmp_path)


@pytest.mark.parametrize(
    ("circuit", "knobs", "message"),
    [
        ("R1 in speaker 1k", "", "no node 'out'"),
        (".lib gone.lib\nR1 in out 1k", "", "line 2: includes gone.lib"),
        (".param drive=1\nR1 in out 1k", "[knobs.driv]", "Did you mean 'drive'"),
    ],
)
def test_a_netlist_is_checked_at_load(inventory, circuit, knobs, message):
    (inventory / "a.cir").write_text(f"* title\n{circuit}")
    (inventory / "devices" / "a.toml").write_text(f'netlist = "a.cir"\n{knobs}')
    assert message in load_inventory(inventory).unavailable["a"]
