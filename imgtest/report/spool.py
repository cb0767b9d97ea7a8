"""A list that lives in a temporary file, so that memory does not grow with its length."""

import io
import pickle
from array import array
from collections.abc import Iterator
from typing import Generic, TypeVar

from imgtest.output import ScratchFile

Item = TypeVar("Item")

_IN_MEMORY = 2**22  # bytes; a small lot needs no temporary folder


class Spool(Generic[Item]):
    def __init__(self) -> None:
        self._file: io.BytesIO | ScratchFile = io.BytesIO()
        self._offsets = array("q", [0])

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: int) -> Item:
        start, end = self._offsets[index], self._offsets[index + 1]
        self._file.seek(start)
        item: Item = pickle.loads(self._file.read(end - start))
        return item

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))

    def append(self, item: Item) -> int:
        """Give its index."""
        if isinstance(self._file, io.BytesIO) and self._offsets[-1] > _IN_MEMORY:
            on_disk = ScratchFile()
            on_disk.write(self._file.getbuffer())
            self._file = on_disk
        self._file.seek(self._offsets[-1])
        self._file.write(pickle.dumps(item))
        self._offsets.append(self._file.tell())
        return len(self) - 1

    def close(self) -> None:
        self._file.close()
