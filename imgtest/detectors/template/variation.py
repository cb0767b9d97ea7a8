"""How the good images differ from each other: by noise, in bands, by texture, or in kind."""

from dataclasses import replace

import numpy as np

from imgtest.detectors.learnt import Images
from imgtest.detectors.template.expectation import Expectation, nearest_rows
from imgtest.detectors.template.thumbnails import binned, pattern, thumbnail

_EXAMPLE_BYTES = 40_000_000  # bounds the size of the file
_LARGEST_HALF = 6e4  # that half precision holds
_FEWEST_EXAMPLES = 6  # fewer give one neighbour, which doubles the noise
_CLOSER = 0.8  # neighbours are used if they leave less than this share of the mean's error
_SUSPECTS = 2  # images that may be outliers, and would decide that comparison alone
_FEWEST_BLOCKS = 8  # a side; a smaller thumbnail shows correlation by chance
_TEXTURE = 0.3  # the correlation of adjacent thumbnail blocks, beyond any camera's noise
_BANDING = 2.0  # the variance of thumbnail rows or columns, over that of white noise
_TINY = 1e-30  # keeps the ratios of copies finite
_EACH_THUMBNAIL = (2, 3)  # axes


def learn_expectation(images: Images) -> Expectation:
    """Its examples, if it has any, are the first of the ``images``."""
    plain = Expectation(images.mean())
    centre = thumbnail(plain.mean / plain.scale)
    examples, changes = _examples(images, plain)
    textured, banded = _textured_and_banded(changes, np.nan_to_num(centre))
    found = replace(plain, textured=textured and bool(plain.lit.all()), banded=banded or textured)
    keys = np.array([pattern(centre + change) for change in changes])
    return replace(found, examples=examples, keys=keys) if _neighbours_help(keys) else found


def _examples(images: Images, plain: Expectation) -> tuple[np.ndarray, np.ndarray]:
    """As many images as fit the file, minus the mean: binned, and as thumbnails."""
    example, small = binned(plain.mean), thumbnail(plain.mean / plain.scale)
    count = min(
        _EXAMPLE_BYTES // (np.float16().itemsize * example.size + small.nbytes), len(images)
    )
    examples = np.zeros((count, *example.shape), np.float16)
    changes = np.zeros((count, *small.shape), np.float32)
    for row, planes in zip(range(count), images.each("Comparing"), strict=False):
        change = np.nan_to_num((planes - plain.mean) / plain.scale)
        examples[row] = binned(change).clip(-_LARGEST_HALF, _LARGEST_HALF)
        changes[row] = thumbnail(change)
    return examples, changes


def _neighbours_help(keys: np.ndarray) -> bool:
    """Whether an image's neighbours predict it better than the median image does."""
    if len(keys) < _FEWEST_EXAMPLES:
        return False
    near = [key - keys[nearest_rows(keys, key, row)].mean(axis=0) for row, key in enumerate(keys)]
    with_them, without = (
        np.sort(np.square(errors).sum(axis=1))[: len(keys) - _SUSPECTS].sum()
        for errors in (np.array(near), keys - np.median(keys, axis=0))
    )
    return bool(with_them < _CLOSER * without)


def _textured_and_banded(changes: np.ndarray, centre: np.ndarray) -> tuple[bool, bool]:
    """``changes`` is images x channels x rows x columns of thumbnails, less their ``centre``."""
    if min(centre.shape[1:]) < _FEWEST_BLOCKS:
        return False, False
    changes = _without_flicker(changes - np.median(changes, axis=0), centre)
    rows, columns = (changes.mean(axis, keepdims=True) for axis in (3, 2))
    rest = changes - rows - columns + rows.mean(2, keepdims=True)
    variance = np.square(rest).mean(_EACH_THUMBNAIL).clip(_TINY)
    down = (rest[:, :, 1:] * rest[:, :, :-1]).mean(_EACH_THUMBNAIL)
    across = (rest[..., 1:] * rest[..., :-1]).mean(_EACH_THUMBNAIL)
    height, width = centre.shape[1:]
    bands = np.maximum(rows.var(_EACH_THUMBNAIL) * width, columns.var(_EACH_THUMBNAIL) * height)
    return (
        bool(np.median(np.maximum(down, across) / variance) > _TEXTURE),
        bool(np.median(bands / variance) > _BANDING),
    )


def _without_flicker(changes: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A flickering lamp leaves a faint copy of the scene, which would pass for texture."""
    overlap = (changes * centre).sum(_EACH_THUMBNAIL, keepdims=True)
    gains = overlap / np.square(centre).sum((1, 2), keepdims=True).clip(_TINY)
    return np.asarray(changes - centre * gains)
