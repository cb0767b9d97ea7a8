"""JPEG, lossy and lossless, at 8 to 16 bits."""

import io
from collections.abc import Iterator
from functools import partial

from imgtest.images.formats.common import Request, damaged, split_alpha, unsupported
from imgtest.images.formats.jpeg_stream import END, decode_strictly, read_header
from imgtest.images.formats.logs import silenced
from imgtest.images.formats.orientation import exif_orientation, upright, upright_shape
from imgtest.images.frame import Frame, Part


def describe(request: Request) -> Part:
    with request.path.open("rb") as file:
        header = read_header(file)
    request.require_size((header.rows, header.columns))
    if header.channels not in (1, 3):
        raise unsupported(request.name, "uses CMYK or another colour space than RGB")
    orientation = exif_orientation(header.exif)
    shape = upright_shape(header.rows, header.columns, orientation)
    decode = partial(_decode, request, orientation)
    return request.part(shape, header.channels, header.bits, decode, lossy=header.is_lossy)


def _decode(request: Request, orientation: int) -> Iterator[Frame]:
    data = request.path.read_bytes()
    header = read_header(io.BytesIO(data))
    pixels = decode_strictly(data, header, small=header.bits != 8)
    if pixels is None or header.bits != 8:
        import imagecodecs

        if data.find(END, header.length) < 0:
            raise damaged(request.name, "it ends early")
        with silenced():
            pixels = imagecodecs.jpeg8_decode(data)
    yield upright(split_alpha(pixels), orientation)
