"""Two simulated rigs in one lab, from the commands."""

from tests.support.lab import QUICK_RATE

RIG = f'backend = "virtual"\nloopback = {{ output = 2, input = 2 }}\nsample_rate = {QUICK_RATE}\n'


def test_each_rig_has_its_own_checks_pause_booking_and_bench(lab):
    (lab.inventory / "lab.toml").write_text(f"[interface]\n{RIG}[rigs.amps]\n{RIG}")
    for device, rig in (("muff", "main"), ("plexi", "amps")):
        (lab.inventory / f"devices/{device}.toml").write_text(
            f'rig = "{rig}"\npatch = {{ output = 1, input = 1 }}\n[knobs.gain]\nmax = 10\n'
        )
    lab.ctl("reload")

    def states(*jobs):
        return [lab.client.job(job).state for job in jobs]

    check = lab.json("check", "calibration", "--rig", "amps")["result"]["check"]
    assert [rig["calibration"] and rig["calibration"]["id"] for rig in lab.json("status")["rigs"]] == [None, check]
    (lab.folder / "night.toml").write_text('[[jobs]]\njob = "calibration"\nrig = "main"')
    assert [job["rig"] for job in lab.json("plan", "night.toml")] == ["main"]
    assert "No rig 'amp'" in lab.ctl("pause", "--rig", "amp", code=1).stderr

    muff, plexi = (lab.json("check", "time-variance", name, "--detach")["id"] for name in ("muff", "plexi"))
    said = lab.ctl("operate", "--rig", "amps", typed="\n").stderr
    assert ("plexi" in said, "muff" in said, states(muff, plexi)) == (True, False, ["waiting", "done"])

    lab.ctl("pause", "--rig", "amps")
    held = lab.json("check", "calibration", "--rig", "amps", "--detach")["id"]
    assert "amps, paused" in lab.ctl("status").stdout
    lab.ctl("operate", "--rig", "main", typed="\n")
    assert states(muff, held) == ["done", "waiting"] and "resume --rig amps" in lab.client.job(held).reason
    lab.ctl("resume", "--rig", "amps")
    lab.until(held, "done")

    booking = lab.json("book", "--rig", "amps", "--for", "1h")
    assert [(one["id"], one["rig"]) for one in lab.json("bookings")] == [(booking["id"], "amps")]
    assert "amps" in lab.ctl("bookings").stdout
