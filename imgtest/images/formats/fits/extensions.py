"""What the images of one FITS file are to each other: frames, amplifiers, or error planes.

The standard leaves that open, so this follows what cameras and pipelines write.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from astropy.io.fits import Header

# Keywords that tell amplifiers or chips apart where all have one name, such as SCI.
_SENSOR_KEYWORDS = (
    *("AMPNAME", "AMPID", "AMPNUM", "CCDCHIP", "CCDNAME", "CCDNUM", "CCDID", "CHIP", "CHIPID"),
    *("CHIPNAME", "DETECTOR", "DETID", "DET-ID", "DETSEC"),
)
_NO_NAME = ("PRIMARY", "COMPRESSED_IMAGE")
# FRAME2 counts time. Any other number counts sensors: that guess can end in an error, whereas
# sensors that are taken for frames are averaged, and their faults cancel.
_TIME = r"(?<![A-Z])(FRAME|FRM|EXP|EXPOSURE|READ|TIME|T)[\W_]*\d+"
_UNCLEAR = r"^(IMAGE|IMG|)[\W_]*\d+$"
# The part of a name that says where: the 2 of CCD2, the B of AMP_B or AMPB, or a side or corner.
# A lone T stands for time.
_PLACE = (
    r"\d+|(?<=AMP|CCD)[A-Z](?![A-Z])|(?<=CHIP|QUAD)[A-Z](?![A-Z])"
    r"|(?<![A-Z])([A-SU-Z]|[LUTB][LR]|[NS][EW]|LEFT|RIGHT|TOP|BOTTOM|UPPER|LOWER)(?![A-Z])"
)


class Label(NamedTuple):
    """``role`` tells pixels (SCI) from their errors (ERR). ``sensor`` is "" for a whole camera."""

    role: str
    sensor: str
    may_be_sensor: bool  # it is taken for a frame, though its number could count sensors


def labels_of(headers: Sequence[Header]) -> list[Label]:
    names = [str(header.get("EXTNAME", "")).strip().upper() for header in headers]
    timeless = [_without_time(name) for name in names]
    # A keyword is needed only to tell apart images that have one name.
    namesakes = defaultdict(list)
    for name, header in zip(timeless, headers, strict=True):
        namesakes[name].append(header)
    keywords = [
        keyword
        for keyword in _SENSOR_KEYWORDS
        if any(_differs(keyword, group) for group in namesakes.values())
    ]
    labels = []
    for given, name, header in zip(names, timeless, headers, strict=True):
        role, places = re.subn(_PLACE, "", name)
        values = [f"{keyword}={header[keyword]}" for keyword in keywords if keyword in header]
        sensor = " ".join([name, *values] if places else values)
        unclear = not sensor and bool(re.match(_UNCLEAR, given))
        labels.append(Label(re.sub(r"[\W_]", "", role), sensor, unclear))
    return labels


def _without_time(name: str) -> str:
    return "" if name in _NO_NAME else re.sub(_UNCLEAR, r"\1", re.sub(_TIME, r"\1", name))


def _differs(keyword: str, headers: Sequence[Header]) -> bool:
    return len({str(header[keyword]) for header in headers if keyword in header}) > 1
