"""The kinds of argument that the public functions share."""

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from imgtest.images import Image
from imgtest.images.names import StrPath

# A file, folder or glob, an array, what `read` returned, or several of these as frames.
Images = StrPath | ArrayLike | Image | Iterable[StrPath | ArrayLike | Image]
PerAxis = int | Sequence[int] | str
