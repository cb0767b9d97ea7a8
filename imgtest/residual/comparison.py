"""What inputs are compared with: a number, an image, a series, or what a baseline has stored."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Literal

import numpy as np

from imgtest.errors import InputError
from imgtest.images import (
    AllExcludedError,
    Described,
    Frame,
    Source,
    in_channels_of,
    in_colour_like,
    require_comparable,
)
from imgtest.residual.planes import float_type, planes_of
from imgtest.residual.preparation import Preparation, Reference, open_like
from imgtest.settings import Settings

Kind = Literal["number", "image", "frames", "baseline"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Read once and used for any number of inputs.

    The reference comes from ``source``, or is ``stored`` in a baseline, or else is ``number``.
    Inputs must agree with ``like`` in channels and depth, and in size up to ``size_factor``.
    """

    name: str
    settings: Settings
    like: Described | None = None
    preparation: Preparation | None = None  # None for a number: it then depends on the input
    source: Source | None = None
    stored: Reference | None = None
    number: float = 0.0
    size_factor: float = 1.0
    usual_gaps: float | None = None  # the share of pixels that a baseline's good images lack
    seen: frozenset[str] = frozenset()  # the fingerprints of the images that a baseline was given
    files: tuple[Path, ...] = ()

    @classmethod
    def of(cls, ref: object, settings: Settings) -> "Comparison":
        """``ref`` is a number, or anything that holds images."""
        if isinstance(ref, Real) or getattr(ref, "shape", None) == ():
            number = float(ref)  # type: ignore[arg-type]
            if not math.isfinite(number):
                raise InputError(f"The reference is {ref}. Give an image or a finite number.")
            return cls(f"{number:g}", settings, number=number)
        source = open_like(ref, settings, "the reference", settings.mask, settings.dark)
        preparation = replace(Preparation.load(settings, source), of_pair=True)
        files = (*source.files, *preparation.files)
        return cls(
            source.name, settings, like=source, preparation=preparation, source=source, files=files
        )

    @property
    def is_learnt(self) -> bool:
        """Whether the reference is a baseline or golden frames."""
        return self.like is not None and self.source is None

    @property
    def kind(self) -> Kind:
        if self.like is None:
            return "number"
        if self.source is not None:
            return "image"
        return "frames" if isinstance(self.like, Source) else "baseline"

    @property
    def is_one_image(self) -> bool:
        return self.stored is not None or (self.source is not None and self.source.count == 1)

    @cached_property
    def first(self) -> tuple[Frame, Reference] | None:
        """The first or only reference image, as it was read and as it is subtracted."""
        if self.stored is not None:
            return Frame(np.moveaxis(self.stored.raw, 0, -1)), self.stored
        return None if self.source is None else self.prepare(next(self.source.frames()))

    def prepare(self, frame: Frame) -> tuple[Frame, Reference]:
        assert self.preparation is not None
        return frame, self.preparation.reference(planes_of(frame, float_type(frame.pixels.dtype)))

    def open(self, data: object) -> Source:
        """Open an input, without the reference if that lies in its folder."""
        own = () if self.is_learnt else (self.settings.mask, self.settings.dark)
        in_colour = self.is_learnt and self.like is not None and self.like.channels > 1
        try:
            return open_like(
                data, self.settings, "the input", *own, *self.files, keep_colour=in_colour
            )
        except AllExcludedError:
            if self.source is None or len(self.source.files) < 2:
                raise
            return open_like(data, self.settings, "the input", *own)  # a series against itself

    def in_common_channels(self, source: Source) -> tuple[Source, "Comparison"]:
        """A colour file that is grey in value is read as grey, unless its partner has colour."""
        if self.stored is not None:
            return in_channels_of(source, self.stored.raw, self.name), self
        if self.source is None:
            return source, self
        source = in_colour_like(source, self.source)
        needs_colour = in_colour_like(self.source, source) is not self.source
        return source, self._in_colour if needs_colour else self

    @cached_property
    def _in_colour(self) -> "Comparison":
        assert self.source is not None
        return Comparison.of(self.source.in_colour, self.settings)

    def preparation_for(self, source: Source) -> Preparation:
        """Raises `InputError` if the input cannot be compared."""
        if self.like is None or self.preparation is None:
            preparation = Preparation.load(self.settings, source)
            if preparation.fits:
                raise InputError("--align and --normalize need an image as the reference.")
            return preparation
        require_comparable(source, self.like, same_size=not self._may_resize(source.shape))
        if self.source is not None and self.source.count not in (1, source.count):
            raise InputError(
                f"{self.name} has {self.source.count} frames but {source.name} has "
                f"{source.count}. Give one reference image, or as many as the input. To learn "
                "from many good images, use `imgtest calibrate` and --baseline."
            )
        return self.preparation

    def _may_resize(self, shape: tuple[int, ...]) -> bool:
        assert self.like is not None and self.preparation is not None
        if len(shape) != len(self.like.shape):
            return False
        factors = np.divide(shape, self.like.shape)
        return self.preparation.any_size or max(*factors, *1 / factors) <= self.size_factor
