"""Compresses arrays as HDF5's own shuffle and gzip filters would, so that any HDF5 library reads them.

libdeflate packs tighter than zlib and lets go of the interpreter's lock, so a take can be packed while the next plays.
"""

from concurrent.futures import Future, ThreadPoolExecutor

import deflate
import h5py
import numpy as np

_CHUNK_ROWS = 1 << 16
_LEVEL = 6


def _pack_chunks(array: np.ndarray) -> list[bytes]:
    rows = min(len(array), _CHUNK_ROWS)
    chunks = []
    for start in range(0, len(array), rows):
        # The last chunk is stored at full size too.
        chunk = np.zeros((rows, *array.shape[1:]), array.dtype)
        chunk[: len(array) - start] = array[start : start + rows]
        shuffled = chunk.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T.copy()
        chunks.append(bytes(deflate.zlib_compress(shuffled.tobytes(), _LEVEL)))
    return chunks


class Compressor:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._ahead: dict[int, tuple[np.ndarray, Future[list[bytes]]]] = {}

    def start(self, array: np.ndarray) -> None:
        """Begins in the background with an array that will be written later, and must not change until then."""
        self._ahead[id(array)] = (array, self._thread.submit(_pack_chunks, array))

    def write(self, group: h5py.Group, name: str, array: np.ndarray) -> h5py.Dataset:
        """Write an array, which must not be empty, as a compressed dataset."""
        _, ahead = self._ahead.pop(id(array), (None, None))
        chunks = ahead.result() if ahead and not ahead.cancel() else _pack_chunks(array)
        rows = min(len(array), _CHUNK_ROWS)
        filters = {"shuffle": True, "compression": "gzip", "compression_opts": _LEVEL}
        dataset = group.create_dataset(name, array.shape, array.dtype, chunks=(rows, *array.shape[1:]), **filters)
        for number, chunk in enumerate(chunks):
            dataset.id.write_direct_chunk((number * rows, *[0] * (array.ndim - 1)), chunk)
        return dataset
