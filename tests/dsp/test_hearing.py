import io

import numpy as np
import pytest
import soundfile
import soxr
from scipy import signal

from labd.dsp.aliasing import TONE_HZ, tone_spectrum
from labd.dsp.masking import Ear, listening_gain, noise_to_mask_db
from labd.dsp.signals import from_db, rms
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.waveforms import sine

RATE = 48000
MUSIC = np.tanh(20 * perform(2.5, RATE, 1))


def noise(level_db, like=MUSIC):
    return from_db(level_db) * rms(like) * np.random.default_rng(0).normal(size=len(like))


def with_probe(masker_hz, probe_hz, probe_db):
    masker = sine(0.5, RATE, masker_hz)
    return noise_to_mask_db(masker, masker + from_db(probe_db) * sine(0.5, RATE, probe_hz), RATE)


def test_the_ear_has_the_standards_bands():
    centres_hz = Ear(RATE).centres_hz
    assert len(centres_hz) == 109
    assert centres_hz[[0, 1, -1]] == pytest.approx([91.708, 115.216, 17690.045], rel=1e-4)


def test_in_silence_the_mask_is_the_threshold_of_hearing():
    """Terhardt's threshold is 3 dB SPL at 1 kHz, lowest near 3.3 kHz, and 23 dB at 100 Hz."""
    ear = Ear(RATE)

    def threshold_db(hz):
        tone = ear.magnitudes(sine(0.2, RATE, hz), 1.0)
        return -10 * np.log10(((tone**2 @ ear.band_gains) / ear.mask(0 * tone)).sum(axis=1).mean())

    assert threshold_db(1000) == pytest.approx(0, abs=5)
    assert threshold_db(3300) < threshold_db(1000) - 5
    assert threshold_db(100) == pytest.approx(threshold_db(1000) + 20, abs=3)


def test_a_sine_is_played_at_the_listening_level():
    tone = 0.03 * sine(0.2, RATE, 1500)
    assert Ear(RATE).magnitudes(tone, listening_gain(tone)).max() == pytest.approx(1e4, rel=0.01)


@pytest.mark.parametrize("same", [MUSIC, -MUSIC], ids=["itself", "inverted"])
def test_what_sounds_the_same_is_at_the_floor(same):
    assert noise_to_mask_db(MUSIC, same, RATE) == -100


def test_a_tone_hides_its_neighbours_and_more_above_than_below():
    near, above, below, far = (with_probe(1000, hz, -40) for hz in (1100, 1500, 600, 6000))
    assert near < -20 < 0 < far
    assert near < above < below - 10


def test_twice_the_noise_is_six_decibels_more():
    weak, strong = (with_probe(1000, 6000, level_db) for level_db in (-46.02, -40))
    assert strong - weak == pytest.approx(6.02, abs=0.05)


def test_noise_shaped_like_the_music_hides_where_white_noise_of_one_power_does_not():
    music = signal.sosfilt(signal.butter(4, 2500, fs=RATE, output="sos"), MUSIC)
    _, _, spectra = signal.stft(music, nperseg=1024)
    shaped = signal.istft(spectra * np.exp(2j * np.pi * np.random.default_rng(0).random(spectra.shape)))[1][
        : len(music)
    ]
    shaped *= from_db(-18) * rms(music) / rms(shaped)
    hidden, heard = (noise_to_mask_db(music, music + added, RATE) for added in (shaped, noise(-18, music)))
    assert hidden < 0 < heard
    assert heard - hidden > 15


def test_hiss_in_a_pause_is_no_error_but_a_model_that_sounds_there_is():
    paused = np.pad(MUSIC, (0, RATE))
    in_the_pause = np.pad(noise(0)[: RATE // 2], (len(paused) - RATE // 2, 0))
    estimate = paused + noise(-40, paused) * (paused != 0)
    plain = noise_to_mask_db(paused, estimate, RATE)
    assert noise_to_mask_db(paused + from_db(-35) * in_the_pause, estimate, RATE) == pytest.approx(plain, abs=0.1)
    assert noise_to_mask_db(paused, estimate + from_db(-20) * in_the_pause, RATE) > plain + 5


def test_the_ratio_depends_on_neither_the_unit_nor_the_rate():
    noisy = MUSIC + noise(-30)
    wanted = noise_to_mask_db(MUSIC, noisy, RATE)
    assert noise_to_mask_db(1e-3 * MUSIC, 1e-3 * noisy, RATE) == pytest.approx(wanted, abs=0.01)
    for rate in (44100, 96000):
        resampled = (soxr.resample(one, RATE, rate) for one in (MUSIC, noisy))
        assert noise_to_mask_db(*resampled, rate) == pytest.approx(wanted, abs=0.3)


def test_a_perceptual_coder_hides_its_error():
    def coded(compression_level):
        file = io.BytesIO()
        soundfile.write(file, 0.5 * MUSIC, RATE, format="OGG", subtype="VORBIS", compression_level=compression_level)
        return 2 * soundfile.read(io.BytesIO(file.getvalue()))[0]

    best, worst = (noise_to_mask_db(MUSIC, coded(level), RATE) for level in (0.1, 1.0))
    assert best < -15 < worst


def test_aliases_are_counted_and_harmonics_are_not():
    def device(volts):
        return volts + 0.5 * volts**3 + 0.1

    def with_strays(volts):
        return volts + sum(0.001 * sine(len(volts) / RATE, RATE, hz) for hz in (701.3, 9000))

    assert tone_spectrum(device, 1.0, RATE).aliasing_db < -120
    assert tone_spectrum(with_strays, 1.0, RATE).aliasing_db == pytest.approx(-57, abs=0.1)


def test_a_sampled_square_wave_has_the_aliases_of_its_series():
    beyond_nyquist = np.arange(1, 10**6, 2)[RATE // (4 * TONE_HZ) :]
    wanted_db = 10 * np.log10(np.sum(1.0 / beyond_nyquist**2))
    assert tone_spectrum(np.sign, 1.0, RATE).aliasing_db == pytest.approx(wanted_db, abs=0.3)
