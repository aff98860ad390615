"""A stable 64-bit hash. Stores depend on it, so it must never change."""

import numpy as np

from .kernels.keys import GOLDEN, mix


def unmix(value: int) -> int:
    """The inverse of `mix`."""
    for shift, factor in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        value ^= value >> shift ^ value >> 2 * shift
        value = value * pow(factor, -1, 2**64) % 2**64
    return (value - int(GOLDEN)) % 2**64


def constant(seed: int) -> np.uint64:
    return mix(np.array([seed], np.uint64))[0]


def signs(stream: int, first: int, count: int, numbers: np.ndarray) -> np.ndarray:
    """(n, count) random ±1 for (n, 1) numbers: bits `first` and on of each number's hash."""
    bits = mix(numbers ^ constant(stream)) >> np.arange(first, first + count, dtype=np.uint64)
    return (bits & np.uint64(1)).astype(np.float32) * 2 - 1


def hash_bytes(offsets: np.ndarray, data: np.ndarray, seed: int) -> np.ndarray:
    """Hash the strings data[offsets[i]:offsets[i + 1]], eight bytes at a time."""
    padded = np.zeros(offsets[-1] - offsets[0] + 8, np.uint8)
    padded[:-8] = data[offsets[0] : offsets[-1]]
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))  # one at every byte
    position, left = offsets[:-1] - offsets[0], np.diff(offsets)
    hashes = mix(left.astype(np.uint64) ^ constant(seed))
    rows = np.arange(len(left))
    while len(rows):
        if not (alive := left > 0).all():
            rows, position, left = rows[alive], position[alive], left[alive]
        spare_bits = (8 * np.maximum(8 - left, 0)).astype(np.uint64)
        hashes[rows] = mix(hashes[rows] ^ (words[position] << spare_bits))
        position, left = position + 8, left - 8
    return hashes
