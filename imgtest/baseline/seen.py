"""Fingerprints of images, by which a baseline recognises those that it has learnt from."""

import hashlib

import numpy as np

from imgtest.images import Frame, Source

_DIGEST_BYTES = 8  # among a million images, two agree by chance once in 30 million lots


def fingerprints(source: Source) -> frozenset[str]:
    """One for each frame. It depends on the pixel values, and not on the file's name or format."""
    return frozenset(map(_fingerprint, source.frames()))


def _fingerprint(frame: Frame) -> str:
    digest = hashlib.sha256(repr(frame.pixels.shape).encode())
    for rows in np.array_split(frame.pixels, 1 + frame.pixels.size // 2**20):
        values = rows.astype("<f8", order="C")
        digest.update(np.nan_to_num(values, copy=False).tobytes())
    return digest.digest()[:_DIGEST_BYTES].hex()
