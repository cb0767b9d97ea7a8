"""What scientific cameras write: stopped and split TIFF stacks."""

import numpy as np
import pytest
import tifffile

from imgtest import read
from tests.images.conftest import assert_read

STACK = np.random.default_rng(0).integers(0, 65536, (5, 12, 18), dtype="uint16")
PAIRS = np.moveaxis(STACK[:4].reshape(2, 2, 12, 18), 1, -1)


def write_pages(path, pages, description):
    with tifffile.TiffWriter(path, ome=False) as tiff:
        for index, page in enumerate(pages):
            tiff.write(page, description=None if index else description, metadata=None)


def ome(channels, blocks, order="XYCZT", frames=20):
    return (
        f'<?xml version="1.0"?><OME UUID="own"><Image><Pixels DimensionOrder="{order}" '
        f'Type="uint16" SizeX="18" SizeY="12" SizeC="{channels}" SizeZ="1" SizeT="{frames}">'
        f"{'<Channel/>' * channels}{blocks}</Pixels></Image></OME>"
    )


@pytest.mark.parametrize(
    "description, pages, expected",
    [
        ("ImageJ=1.53t\nimages=20\nframes=20\n", 5, STACK),
        ("ImageJ=1.53t\nimages=20\nslices=20\n", 1, STACK[0]),
        ("ImageJ=1.53t\nimages=6\nchannels=2\nframes=3\n", 5, PAIRS),
        (ome(1, "<TiffData/>"), 5, STACK),
        (ome(1, "<TiffData/>", frames=10**12), 5, STACK),
        (ome(2, '<TiffData IFD="0" PlaneCount="40"/>'), 5, PAIRS),
        (ome(1, "".join(f'<TiffData IFD="{t}" FirstT="{t}"/>' for t in range(20))), 5, STACK),
    ],
)
def test_the_whole_frames_of_a_stopped_acquisition_are_read(path, description, pages, expected):
    write_pages(path, STACK[:pages], description)
    assert_read(path, expected, "stopped-acquisition")


def test_the_channels_of_a_split_acquisition_stay_channels(path):
    blocks = (
        '<TiffData PlaneCount="7"><UUID FileName="before">other</UUID></TiffData>'
        '<TiffData FirstT="3" FirstC="1" PlaneCount="5"><UUID FileName="run">own</UUID></TiffData>'
    )
    write_pages(path, np.roll(STACK, 1, axis=0), ome(2, blocks, frames=6))
    assert_read(path, PAIRS, "ome-file-set")
    assert "left out (1 of 3)" in read(path).warnings[0].message
    write_pages(path, STACK, '<?xml version="1.0"?><OME><BinaryOnly MetadataFile="a"/></OME>')
    assert_read(path, STACK, "ome-file-set")
