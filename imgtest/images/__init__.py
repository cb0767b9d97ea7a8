"""Files, folders and arrays to frames of raw counts.

Importing this package loads NumPy only; each format loads its decoder when it is first met.
"""

from imgtest.images.folders import AllExcludedError, list_images, skipped_files
from imgtest.images.frame import Frame, Image
from imgtest.images.grey_as_rgb import in_channels_of, in_colour_like
from imgtest.images.histogram import value_notices
from imgtest.images.inputs import open_source, read
from imgtest.images.mismatch import Described, require_comparable
from imgtest.images.names import natural_key
from imgtest.images.source import Source

__all__ = [
    "AllExcludedError",
    "Described",
    "Frame",
    "Image",
    "Source",
    "in_channels_of",
    "in_colour_like",
    "list_images",
    "natural_key",
    "open_source",
    "read",
    "require_comparable",
    "skipped_files",
    "value_notices",
]
