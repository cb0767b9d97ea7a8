"""Images with a label: good, bad, or a kind of reject. They come from folders, lists or tables."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.images.arrays import find_layout
from imgtest.images.folders import StrPath, list_images
from imgtest.images.frame import Image
from imgtest.images.label_table import BAD, GOOD, folded, read_label_table


@dataclass(frozen=True, slots=True)
class Example:
    """``image`` is the path of one file, or pixels. ``origin`` says who gave it its label."""

    image: object
    name: str
    label: str
    origin: str

    @property
    def kind(self) -> str | None:
        return None if self.label in (GOOD, BAD) else self.label


@dataclass(frozen=True)
class Examples:
    """Each file stands once. ``files`` are the images and tables, which no output may replace."""

    good: tuple[Example, ...]
    bad: tuple[Example, ...]
    files: tuple[Path, ...]
    notices: tuple[Notice, ...]


def gather_examples(
    good: object = None,
    bad: object = None,
    labels: StrPath | Iterable[StrPath] | None = None,
    *,
    recursive: bool = False,
    exclude: Iterable[StrPath] = (),
    channel_axis: int | None = None,
) -> Examples:
    """All that ``good``, ``bad`` and the tables ``labels`` name, with no file both good and bad.

    ``good`` and ``bad`` are files, folders, globs, arrays or lists of these, and ``bad`` may map
    kinds to them. The subfolders of a bad folder name kinds; those of a good one count only if
    ``recursive``. ``exclude`` is left out of folders and globs.
    """
    collection = _Collection(tuple(exclude), channel_axis)
    collection.add(good, GOOD, "good", recursive=recursive)
    if isinstance(bad, Mapping):
        for kind, images in bad.items():
            collection.add(images, _kind_as_key(kind), f"bad[{kind!r}]", recursive=True)
    else:
        collection.add(bad, BAD, "bad", recursive=True)
    tables = [labels] if isinstance(labels, str | os.PathLike) else list(labels or ())
    for table in tables:
        rows, notices = read_label_table(table)
        collection.notices += notices
        for row in rows:
            collection.put(Example(row.file, row.file, row.label, row.origin))
    examples = collection.examples.values()
    files = [*tables, *(each.image for each in examples if isinstance(each.image, str))]
    return Examples(
        good=tuple(each for each in examples if each.label == GOOD),
        bad=tuple(each for each in examples if each.label != GOOD),
        files=tuple(map(Path, files)),
        notices=tuple(collection.notices),
    )


class _Collection:
    def __init__(self, exclude: Sequence[StrPath], channel_axis: int | None) -> None:
        self._exclude, self._channel_axis = exclude, channel_axis
        self._spellings = {GOOD: GOOD, BAD: BAD}  # "Crack" and "crack" are one kind
        self.examples: dict[object, Example] = {}
        self.notices: list[Notice] = []

    def add(self, images: object, label: str, argument: str, *, recursive: bool) -> None:
        for index, item in enumerate(self._items(images, argument)):
            if isinstance(item, str | os.PathLike):
                self._add_files(os.fspath(item), label, recursive)
            else:
                self.put(Example(item, f"{argument}[{index}]", label, argument))

    def put(self, new: Example) -> None:
        label = self._spellings.setdefault(folded(new.label), new.label)
        key = os.path.realpath(new.image) if isinstance(new.image, str) else len(self.examples)
        old = self.examples.get(key)
        if old is None or (old.label == BAD and label != GOOD):
            self.examples[key] = Example(new.image, new.name, label, new.origin)
        elif label != old.label and (label != BAD or old.label == GOOD):
            raise InputError(
                f'{new.origin} calls {new.name} "{label}", but {old.origin} calls it '
                f'"{old.label}". Keep one of the two.'
            )

    def _items(self, images: object, argument: str) -> Iterator[object]:
        if isinstance(images, str | os.PathLike | Image):
            yield images
        elif hasattr(images, "__array__"):
            array, axis = np.asanyarray(images), self._channel_axis
            if array.dtype.kind in "OU":  # an array of paths
                yield from array
            elif not find_layout(argument, array.shape, array.dtype, axis).stacked:
                yield array
            elif axis is None or -array.ndim < axis < 0:
                yield from array
            else:
                raise InputError(f"{argument} is a stack. Give a list, or a negative channel_axis.")
        elif isinstance(images, Iterable):
            yield from images
        elif images is not None:
            raise InputError(f"{argument} is of type {type(images).__name__}. Give images.")

    def _add_files(self, pattern: str, label: str, recursive: bool) -> None:
        paths, left_out = list_images(pattern, recursive=recursive, exclude=self._exclude)
        self.notices += left_out
        named = Path(pattern if os.path.lexists(pattern) else os.path.expanduser(pattern))
        root = next(folder for folder in (named, *named.parents) if folder.is_dir())
        origin = f"--{GOOD if label == GOOD else BAD} {pattern}"
        for path in paths:
            subfolders = path.relative_to(root).parts[:-1]
            own = subfolders[0] if label == BAD and subfolders else label
            if folded(own) != GOOD or label == GOOD:
                self.put(Example(str(path), str(path), own, origin))
            elif os.path.realpath(path) not in self.examples:
                raise InputError(
                    f"{root / own} lies among the rejects, where a subfolder names a kind. Give it "
                    "as good images too, or move it."
                )


def _kind_as_key(kind: object) -> str:
    if not isinstance(kind, str) or folded(kind.strip()) in ("", GOOD):
        raise InputError(f"bad= has the key {kind!r}. Give the name of a kind of reject.")
    return kind.strip()
