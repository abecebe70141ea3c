"""What several benchmarks share: real guitar to play, and jobs that must succeed."""

import numpy as np
import soundfile

from labctl import Render
from tests.support.lab import ROOT, SHARED

CACHE = ROOT / ".benchmark-cache"
RATE = 48000


def cache_path(name):
    CACHE.mkdir(exist_ok=True)
    return CACHE / name


def real_guitar(seconds_each=10):
    """A file of the dry guitar and bass recordings, joined."""
    path = cache_path(f"guitar-{seconds_each}.wav")
    if not path.exists():
        pieces = [soundfile.read(file)[0][: seconds_each * RATE] for file in sorted(SHARED.glob("data/di/*.flac"))]
        assert pieces, "needs ../shared/data/di"
        edge = np.minimum(1, np.arange(seconds_each * RATE) / 240)
        soundfile.write(path, np.concatenate([piece * edge * edge[::-1] for piece in pieces]), RATE, subtype="FLOAT")
    return path


def finished(lab, request):
    job = lab.client.wait(lab.client.submit(request))
    assert job.state == "done", job.error
    return job.result


def render(lab, model, dry_path, **options):
    job = lab.finish(Render(model=model, input=lab.client.upload(dry_path), **options))
    assert job.state == "done", job.error
    lab.client.download(job.id, lab.folder / "rendered.wav")
    return soundfile.read(lab.folder / "rendered.wav")[0]
