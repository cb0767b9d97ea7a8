"""NumPy's .npy files. Only numbers are read, so nothing is ever unpickled."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from imgtest.errors import InputError
from imgtest.images.arrays import Layout, find_layout
from imgtest.images.formats.common import Request, damaged
from imgtest.images.frame import Frame, Part, working_dtype


def describe(request: Request) -> Part:
    with request.path.open("rb") as file:
        if npy_format.read_magic(file) == (1, 0):
            shape, fortran, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = npy_format.read_array_header_2_0(file)
        start = file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{request.name} holds pickled Python objects, which are never loaded. "
            "Save an array of numbers."
        )
    layout = find_layout(request.name, shape, dtype, request.channel_axis)
    request.require_size(layout.shape)
    spare = request.path.stat().st_size - start - math.prod(shape) * dtype.itemsize
    if spare < 0:
        raise damaged(request.name, "it ends early")
    if spare > 0:
        raise InputError(
            f"{request.name} holds more than the one array that its header describes. "
            "Stack the frames and save them with one call of numpy.save."
        )
    mapped = partial(np.memmap, request.path, dtype, "r", start, shape, "F" if fortran else "C")
    return layout.part(partial(_decode, mapped, layout), request.path)


def _decode(mapped: Callable[[], NDArray[Any]], layout: Layout) -> Iterator[Frame]:
    dtype = working_dtype(layout.dtype)
    for index in range(layout.count):
        # Mapped anew for each frame: pages of a lasting map would stay resident.
        yield Frame(np.array(layout.arrange(mapped())[index], dtype, order="C"))
