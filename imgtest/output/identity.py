"""Whether two paths lead to one file, also on drives that do not number their files."""

import os
from collections.abc import Hashable
from contextlib import suppress

from imgtest.images.names import StrPath, folded


def file_identity(path: StrPath) -> Hashable:
    """Equal for all names of one file or folder, links included. The path need not exist."""
    real = os.path.realpath(path)
    with suppress(OSError):
        own, folder = os.stat(real), os.stat(os.path.dirname(real))
        if own.st_ino and not os.path.samestat(own, folder):
            return own.st_dev, own.st_ino
        # Some network drives give every file one inode, mostly 0. They ignore letter case too.
        return folded(real)
    return os.path.normcase(real)
