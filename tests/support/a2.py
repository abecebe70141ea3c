"""An A2 network by a plain reading of the .nam format, in double precision."""

import numpy as np


def play_submodel(content, samples, warm_up=6400):
    """Return the output after `warm_up` samples of silence, which by default is as many as a player uses."""
    (array,) = content["config"]["layers"]
    size = array["channels"]
    weights = iter(content["weights"])
    samples = np.pad(samples, (warm_up, 0))

    def take(*shape):
        return np.fromiter(weights, float, int(np.prod(shape))).reshape(shape)

    def convolved(signal, outputs, taps, dilation):
        matrices = take(outputs, size, taps)
        return sum(matrices[:, :, tap] @ np.roll(signal, dilation * (taps - 1 - tap), axis=1) for tap in range(taps))

    x = take(size, 1) * samples
    head = 0
    for taps, dilation, activation in zip(array["kernel_sizes"], array["dilations"], array["activation"], strict=True):
        z = convolved(x, size, taps, dilation) + take(size, 1) + take(size, 1) * samples
        z = np.where(z < 0, activation["negative_slope"] * z, z)
        x = x + take(size, size) @ z + take(size, 1)
        head = head + z
    output = convolved(head, 1, array["head"]["kernel_size"], 1)[0] + take(1)
    (scale,) = weights
    return scale * output[warm_up:]
