"""Third-party effects as commands, with what each one is and what its settings should read."""

import sys
from pathlib import Path

GX, SWH = "http://guitarix.sourceforge.net/plugins/", "http://plugin.org.uk/swh-plugins/"
MDA, CALF = "http://drobilla.net/plugins/mda/", "http://calf.sourceforge.net/plugins/"


def lv2(uri, **controls):
    words = [word for name, value in controls.items() for word in ("-p", f"{name}:{value}")]
    return ["lv2file", "--ignore-clipping", "--blocksize=16", "-i", "{input}", "-o", "{output}", *words, uri]


def sox(effects):
    return ["sox", "-V1", "{input}", "{output}", *effects.split()]


def with_noise(command):
    return [sys.executable, str(Path(__file__).with_name("noisy.py")), "{input}", "{output}", *command]


def gx(name, **controls):
    return lv2(f"{GX}gx_{name}#_{name}", **controls)


CASES = {
    "sox-equalizer": ("filter", sox("equalizer 800 1q -9"), {}),
    "sox-treble": ("filter", sox("treble 6"), {}),
    "sox-lowpass": ("filter", sox("lowpass 600"), {}),
    "swh-dj-eq": ("filter", lv2(SWH + "dj_eq_mono", lo=4, mid=-8, hi=3), {}),
    "sox-overdrive": ("distortion", sox("overdrive 20"), {}),
    "gx-ts9": ("distortion", lv2(GX + "gxts9#ts9sim"), {}),
    "gx-fuzzface": ("distortion", gx("fuzzface_", FUZZ=0.9), {}),
    "mda-overdrive": ("distortion", lv2(MDA + "Overdrive", drive=0.7, muffle=0.3), {}),
    "swh-valve": ("distortion", lv2(SWH + "valve", q_p=0.7, dist_p=0.5), {}),
    "swh-sc1": ("compressor", lv2(SWH + "sc1", attack=10, release=200, threshold=-24, ratio=4), {"ratio": 4}),
    "swh-sc4": ("compressor", lv2(SWH + "sc4", attack=30, release=400, threshold=-20, ratio=8), {"ratio": 8}),
    "gx-compressor": ("compressor", gx("compressor", RATIO=3, THRESHOLD=-30, RELEASE=0.2), {"ratio": 3}),
    "sox-compand": ("compressor", sox("compand 0.005,0.15 -90,-90,-30,-30,0,-20"), {"ratio": 3}),
    "mda-dynamics": ("compressor", lv2(MDA + "Dynamics", thresh=0.4, ratio=0.5), {}),
    "sox-tremolo": ("tremolo", sox("tremolo 6 50"), {"lfo_rate_hz": 6}),
    "sox-tremolo-slight": ("tremolo", sox("tremolo 0.7 15"), {"lfo_rate_hz": 0.7}),
    "gx-tremolo": ("tremolo", gx("tremolo", freq=4, depth=0.8, dry_wet=100, mode=1), {"lfo_rate_hz": 4}),
    "gx-tremolo-fast": ("tremolo", gx("tremolo", freq=12, depth=1, dry_wet=100, mode=1), {"lfo_rate_hz": 12}),
    "mda-thruzero-wet": (
        "vibrato",
        lv2(MDA + "ThruZero", rate=0.8, depth=0.3, mix=1, feedback=0.5),
        {"lfo_rate_hz": 2.512},
    ),
    "mda-thruzero-wet-fast": (
        "vibrato",
        lv2(MDA + "ThruZero", rate=0.92, depth=0.2, mix=1, feedback=0.5),
        {"lfo_rate_hz": 5.754},
    ),
    # Whenever its delay reaches 0, SoX reads the far end of its buffer: a jump to 22 ms for 6% of each cycle.
    "sox-chorus-wet": ("vibrato", sox("chorus 0 0.9 20 0.9 4 2 -s"), {"lfo_rate_hz": 4}),
    "gx-phaser": ("phaser", gx("phaser", speed=0.8), {"lfo_rate_hz": 0.8}),
    "gx-phaser-fast": ("phaser", gx("phaser", speed=4, dry_wet=100), {"lfo_rate_hz": 4}),
    # Its output repeats at twice the rate that it is set to, so only its class is checked.
    "swh-phaser": ("phaser", lv2(SWH + "lfoPhaser", lfo_rate=1.5, lfo_depth=0.6, fb=0.3), {}),
    "swh-phaser-slow": ("phaser", lv2(SWH + "lfoPhaser", lfo_rate=0.3, lfo_depth=0.9), {}),
    # With -s, SoX ignores the delay and sweeps from 0 ms, which is a flanger. With -t it is a chorus.
    "sox-chorus": ("chorus", sox("chorus 0.7 0.9 55 0.4 0.25 2 -t"), {"lfo_rate_hz": 0.25}),
    "sox-chorus-short": ("chorus", sox("chorus 0.6 0.9 25 0.5 1.2 3 -t"), {"lfo_rate_hz": 1.2}),
    "sox-chorus-sine": ("flanger", sox("chorus 0.7 0.9 55 0.4 0.25 2 -s"), {"lfo_rate_hz": 0.25}),
    # Its second voice wanders at random, and comes 151 ms late at 48 kHz: the setting is taken off its buffer's length.
    "swh-multivoice-chorus": ("chorus", lv2(SWH + "multivoiceChorus", voices=2, delay_base=20), {}),
    "gx-chorus": ("chorus", gx("chorus_stereo", level=0.7, delay=0.03, depth=0.1, freq=1.5), {"lfo_rate_hz": 1.5}),
    "gx-chorus-slow": (
        "chorus",
        gx("chorus_stereo", level=0.4, delay=0.025, depth=0.4, freq=0.4),
        {"lfo_rate_hz": 0.4},
    ),
    "sox-flanger": ("flanger", sox("flanger"), {"lfo_rate_hz": 0.5}),
    "sox-flanger-regen": ("flanger", sox("flanger 3 5 60 71 0.3 tri"), {"lfo_rate_hz": 0.3}),
    "gx-flanger": ("flanger", gx("flanger", freq=0.6, width=4), {"lfo_rate_hz": 0.6}),
    "swh-dj-flanger": ("flanger", lv2(SWH + "djFlanger", period=2, depth=3, feedback=40), {}),
    "mda-thruzero": ("flanger", lv2(MDA + "ThruZero", rate=0.6, feedback=0.75), {"lfo_rate_hz": 0.631}),
    "sox-echo": ("delay", sox("echo 0.8 0.7 250 0.4"), {"delay_ms": 250}),
    "sox-slapback": ("delay", sox("echo 0.8 0.7 70 0.5"), {"delay_ms": 70}),
    "gx-echo": ("delay", gx("echo_stereo", timt_l=420, timt_r=420, level_l=50), {"delay_ms": 420}),
    "gx-delay": ("delay", gx("delay_stereo", timt_l=1200, timt_r=1200, level_l=-6), {"delay_ms": 1200}),
    "mda-delay": ("delay", lv2(MDA + "Delay", l_delay=0.6, feedback=0.5, fb_tone=0.3), {}),
    "sox-reverb": ("reverb", sox("reverb 50"), {}),
    "gx-reverb": ("reverb", gx("reverb_stereo", roomsize=0.7), {}),
    "gx-zita": ("reverb", gx("zita_rev1_stereo", MID_RT60=1.5, LOW_RT60=1.5, HF_DAMPING=12000), {"rt60_s": 1.5}),
    "gx-zita-long": ("reverb", gx("zita_rev1_stereo", MID_RT60=4, LOW_RT60=4, HF_DAMPING=12000), {"rt60_s": 4}),
    "swh-gverb": (
        "reverb",
        lv2(SWH + "gverb", roomsize=30, revtime=2, damping=0.1, drylevel=-3, earlylevel=-20),
        {"rt60_s": 2},
    ),
    "swh-plate": ("reverb", lv2(SWH + "plate", time=2, wet=0.4), {}),
    "mda-ambience": ("reverb", lv2(MDA + "Ambience"), {}),
    "calf-compressor": ("compressor", lv2(CALF + "MonoCompressor", threshold=0.05, ratio=5, attack=8), {"ratio": 5}),
    "calf-pulsator": ("tremolo", lv2(CALF + "Pulsator", hz=3, amount=0.7), {"lfo_rate_hz": 3}),
    "calf-phaser": ("phaser", lv2(CALF + "Phaser", mod_rate=0.7, stages=8), {"lfo_rate_hz": 0.7}),
    "calf-chorus": ("chorus", lv2(CALF + "MultiChorus", min_delay=9, mod_rate=0.9, voices=2), {"lfo_rate_hz": 0.9}),
    "calf-flanger": ("flanger", lv2(CALF + "Flanger", mod_rate=0.25), {"lfo_rate_hz": 0.25}),
    "calf-delay": ("delay", lv2(CALF + "VintageDelay", mix_mode=0, amount=0.6), {}),
    "calf-reverb": ("reverb", lv2(CALF + "Reverb"), {}),
    "sox-pitch": ("unknown", sox("pitch 700"), {}),
    "swh-pitch-semitone": ("unknown", lv2(SWH + "amPitchshift", pitch=1.06), {}),
    "swh-ring-modulator": ("unknown", lv2(SWH + "ringmod_1i1o1l", depthp=2, freq=330), {}),
}
