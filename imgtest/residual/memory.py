"""Refusing a frame that cannot fit into memory, before the system kills the process for it."""

import math

from imgtest.engine import available_memory
from imgtest.errors import InputError
from imgtest.images import Source

# The least that the work takes for each pixel and channel of a frame; see benchmarks/speed.py.
# A higher guess would refuse frames that do fit.
_BYTES_PER_VALUE = 12
_ALWAYS_FITS = 64 * 2**20  # less than the program itself takes, so the system is not asked


def bytes_needed(source: Source) -> int:
    """From the header alone. A stack is read one frame at a time."""
    return _BYTES_PER_VALUE * math.prod(source.shape) * source.channels


def require_room(source: Source) -> None:
    needed = bytes_needed(source)
    if needed > _ALWAYS_FITS and (room := available_memory()) is not None and needed > room:
        one_channel = ", give --channel" * (source.channels > 1)
        raise InputError(
            f"{source.name} has {math.prod(source.shape) / 1e6:,.0f} megapixels and needs at least "
            f"{needed >> 20:,} MiB of memory, but only {room >> 20:,} MiB are free. Allow more "
            f"memory{one_channel}, or crop or bin the images."
        )
