"""The networks' forward and backward passes beside a matrix product, on each vector width that the CPU has."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.figures import figure
from labd.models.families.neural.shape import FULL_CHANNELS, LAGS, LITE_CHANNELS, MEMORY_SAMPLES, shape_of
from labd.models.families.neural.training_data import PIECE_SAMPLES
from labd.models.families.neural.workspace import Workspace

# Left to itself, OpenBLAS takes its AVX2 kernels on a CPU that it does not know.
AVX512 = {"OPENBLAS_CORETYPE": "SkylakeX"}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma", "OPENBLAS_CORETYPE": "Haswell"}
MATRIX_SIZE = 1024
SECONDS = 2


def network_passes(channels):
    """Something to time, and its operations: two for each weight and sample that matters, in each of three passes."""
    shape = shape_of(channels)
    random = np.random.default_rng(0)
    weights = shape.random_weights(random)
    signal = random.normal(size=MEMORY_SAMPLES + PIECE_SAMPLES)
    workspace = Workspace(shape, PIECE_SAMPLES, trains=True)
    samples = len(signal) - np.cumsum([lags[0] for lags in LAGS])
    sizes = [one.size + mix.size for one, mix in zip(shape.convolutions, shape.mixes, strict=True)]
    operations = 6 * int(samples @ sizes + PIECE_SAMPLES * shape.head.size)
    return lambda: workspace.backward(weights, workspace.forward(weights, signal)), operations


def matrix_product():
    matrix = np.ones((MATRIX_SIZE, MATRIX_SIZE), np.float32)
    return lambda: matrix @ matrix, 2 * MATRIX_SIZE**3


def gflops(work):
    action, operations = work
    start = time.perf_counter()
    count = 0
    while time.perf_counter() - start < SECONDS:
        action()
        count += 1
    return count * operations / (time.perf_counter() - start) / 1e9


def measure(threads):
    makers = {
        "A2-Full": lambda: network_passes(FULL_CHANNELS),
        "A2-Lite": lambda: network_passes(LITE_CHANNELS),
        "Matrix product": matrix_product,
    }
    rates = {}
    with ThreadPoolExecutor(threads) as pool:
        for name, make in makers.items():
            # It compiles before the clock starts.
            make()[0]()
            rates[name] = sum(pool.map(gflops, [make() for _ in range(threads)]))
    return rates


def run(folder):
    widths = {"AVX-512": AVX512} if "avx512f" in Path("/proc/cpuinfo").read_text() else {}
    for width, settings in (widths | {"AVX2": AVX2}).items():
        for threads, cores in ((1, "one core"), (2, "two cores")):
            environment = os.environ | settings | {"OPENBLAS_NUM_THREADS": "1"}
            printed = subprocess.check_output([sys.executable, "-m", __name__, str(threads)], env=environment)
            for name, rate in json.loads(printed).items():
                figure(name, rate, "GFLOP/s", row=f"{width}, {cores}")


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
