"""As much of a VST3 host as it takes to send automation with sample offsets, and to offer speaker layouts."""

import ctypes
from ctypes import CFUNCTYPE, POINTER, Structure, byref, c_double, c_int32, c_uint32, c_uint64, c_void_p

import numpy as np

_PROCESSOR = bytes.fromhex("42043F99B7DA453CA569E79D9AAEC33D")
_CONTROLLER = bytes.fromhex("DCD7BBE37742448DA874AACC979C759E")
MONO, STEREO = 1 << 19, 3


class _Setup(Structure):
    _fields_ = (("mode", c_int32), ("precision", c_int32), ("frames", c_int32), ("rate", c_double))


class _Bus(Structure):
    _fields_ = (("channels", c_int32), ("silent", c_uint64), ("buffers", POINTER(c_void_p)))


class _Block(Structure):
    _fields_ = (
        *((name, c_int32) for name in ("mode", "precision", "frames", "input_count", "output_count")),
        *((name, POINTER(_Bus)) for name in ("inputs", "outputs")),
        ("changes", c_void_p),
    )


def _call(interface, slot, *arguments, result=c_int32):
    address = ctypes.cast(interface, POINTER(POINTER(c_void_p)))[0][slot]
    return CFUNCTYPE(result)(address)(interface, *arguments)


class _Object:
    """An interface of the host's, whose functions follow the three that every one has."""

    def __init__(self, *functions):
        self._functions = functions
        self._table = (c_void_p * (3 + len(functions)))(0, 0, 0, *(ctypes.cast(one, c_void_p) for one in functions))
        self._pointer = ctypes.pointer(self._table)
        self.address = ctypes.addressof(self._pointer)


def _queue(parameter, points):
    def point(_, index, offset, share):
        offset[0], share[0] = points[index]
        return 0

    return _Object(
        CFUNCTYPE(c_uint32, c_void_p)(lambda _: parameter),
        CFUNCTYPE(c_int32, c_void_p)(lambda _: len(points)),
        CFUNCTYPE(c_int32, c_void_p, c_int32, POINTER(c_int32), POINTER(c_double))(point),
    )


class Vst3:
    def __init__(self, bundle):
        entry = ctypes.CDLL(str(next(bundle.rglob("*.so")))).GetPluginFactory
        entry.restype = c_void_p
        factory = c_void_p(entry())
        info = ctypes.create_string_buffer(200)
        _call(factory, 5, 0, info)
        self._processor, self._controller = c_void_p(), c_void_p()
        assert _call(factory, 6, info, _PROCESSOR, byref(self._processor)) == 0
        assert _call(self._processor, 0, _CONTROLLER, byref(self._controller)) == 0

    def takes_speakers(self, inputs, outputs):
        return _call(self._processor, 3, byref(c_uint64(inputs)), 1, byref(c_uint64(outputs)), 1) == 0

    def takes_rate(self, rate):
        return _call(self._processor, 7, byref(_Setup(0, 0, 8192, rate))) == 0

    def value_of(self, parameter, share):
        return _call(self._controller, 12, parameter, c_double(share), result=c_double)

    def play(self, samples, rate, block, automation):
        """In mono and from rest. `automation` has each parameter's points as (sample, share of its range)."""
        assert self.takes_speakers(MONO, MONO) and self.takes_rate(rate)
        audio = np.array(samples, np.float32)
        for start in range(0, len(audio), block):
            piece = audio[start : start + block]
            queues = [
                _queue(parameter, [(at - start, share) for at, share in points if start <= at < start + len(piece)])
                for parameter, points in automation.items()
            ]
            changes = _Object(
                CFUNCTYPE(c_int32, c_void_p)(lambda _, queues=queues: len(queues)),
                CFUNCTYPE(c_void_p, c_void_p, c_int32)(lambda _, index, queues=queues: queues[index].address),
            )
            bus = ctypes.pointer(_Bus(1, 0, ctypes.pointer(c_void_p(piece.ctypes.data))))
            assert _call(self._processor, 9, byref(_Block(0, 0, len(piece), 1, 1, bus, bus, changes.address))) == 0
        return audio.astype(float)
