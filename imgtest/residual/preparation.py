"""What is done to one frame and its reference before they are compared."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.images import (
    Described,
    Frame,
    Source,
    in_colour_like,
    list_images,
    open_source,
    require_comparable,
)
from imgtest.inference.optical_flow import EdgeTiles
from imgtest.residual.areas import tested_area
from imgtest.residual.memory import require_room
from imgtest.residual.normalize import Limits, clipping_limits, fit_levels
from imgtest.residual.planes import channel_means, float_type, keep_only, planes_of, time_average
from imgtest.results import Fit, per_channel
from imgtest.settings import Settings

ALIGNS_ANY_SIZE = ("affine", "perspective")

USUAL_GAIN = 2.0
_USUAL_COVERAGE = 0.85


@dataclass(frozen=True, eq=False)
class Reference:
    """``raw`` counts set the noise. ``values`` have lost the dark frame and the untested area."""

    raw: np.ndarray
    values: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return channel_means(self.values)

    @cached_property
    def limits(self) -> list[Limits]:
        return [clipping_limits(plane) for plane in self.raw]

    @cached_property
    def slack(self) -> np.ndarray:
        """The error that alignment may leave at each pixel."""
        from imgtest.residual.resample import interpolation_slack

        return np.array([interpolation_slack(plane) for plane in self.values])


@dataclass(frozen=True, eq=False)
class Preparation:
    """The preparation options with their files read. ``dark`` is planes.

    After normalising, pixels beyond the range that both images can show differ by 0. In the
    preparation ``of_pair`` they are left out instead, or one pair's noise would look too small.
    It also leaves out the reference's rim after aligning, where a baseline learns what is usual.
    """

    area: np.ndarray | None = None
    dark: np.ndarray | None = None
    align: str = "none"
    normalize: str = "none"
    files: tuple[Path, ...] = ()
    of_pair: bool = False

    @classmethod
    def load(cls, settings: Settings, like: Described) -> "Preparation":
        """Read the mask and dark frame that go with images such as ``like``."""
        mask = dark = None
        files: list[Path] = []
        if settings.mask is not None:
            mask = open_source(settings.mask, max_pixels=settings.max_pixels, label="the mask")
            files += mask.files
        if settings.dark is not None:
            darks = in_colour_like(open_like(settings.dark, settings, "the dark frame"), like)
            require_comparable(darks, like)
            dtype = float_type(darks.dtype)
            dark = time_average(planes_of(f, dtype) for f in darks.frames()).astype(dtype)
            files += darks.files
        align, normalize = settings.align or "none", settings.normalize or "none"
        if align != "none" and (len(like.shape) != 2 or 1 in like.shape):
            raise InputError(f"{like.name} is no two-dimensional image. Leave out --align.")
        return cls(tested_area(like, mask, settings), dark, align, normalize, tuple(files))

    @property
    def fits(self) -> bool:
        return self.align != "none" or self.normalize != "none"

    @property
    def any_size(self) -> bool:
        """Whether a frame may have another size than its reference."""
        return self.align in ALIGNS_ANY_SIZE

    def reference(self, raw: np.ndarray) -> Reference:
        return Reference(raw, keep_only(self._without_dark(raw), self.area))

    def subtract_number(self, frame: Frame, number: float, dtype: np.dtype[Any]) -> np.ndarray:
        planes = keep_only(self._without_dark(planes_of(frame, dtype)), self.area)
        return planes - np.float64(number) if number else planes

    def subtract(
        self, frame: Frame, reference: Reference, dtype: np.dtype[Any], known: Fit | None = None
    ) -> tuple[np.ndarray, Fit | None]:
        """The residual in the reference's frame and counts. ``known`` saves aligning again.

        An `InputError` from here starts in lower case, for the caller to name the file.
        """
        with np.errstate(invalid="ignore"):
            if not self.fits and self.dark is None and frame.pixels.dtype.kind != "f":
                pixels = np.moveaxis(frame.pixels, -1, 0)
                residual = np.subtract(pixels, reference.values, dtype=dtype, order="C")
                return keep_only(residual, frame.valid), None
            raw = planes_of(frame, dtype)
            planes, fit = self._without_dark(raw), Fit()
            if self.align != "none":
                planes, fit = self._aligned(planes, reference, known)
            if self.normalize == "none":
                return np.subtract(planes, reference.values), fit if self.fits else None
            return self._normalized_difference(planes, raw, reference, fit)

    def _without_dark(self, planes: np.ndarray) -> np.ndarray:
        if self.dark is None:
            return planes
        if planes.shape != self.dark.shape:
            raise InputError("its size is not that of the dark frame. Leave out --dark.")
        return np.asarray(planes - self.dark)

    def _aligned(
        self, planes: np.ndarray, reference: Reference, known: Fit | None
    ) -> tuple[np.ndarray, Fit]:
        from imgtest.residual.align import fit_motion
        from imgtest.residual.motion import centre_of, mapped
        from imgtest.residual.subpixel import refine

        shape = reference.values.shape[1:]
        if planes.shape[1:] == shape and not np.any(np.abs(planes - reference.values) > 0):
            still = np.eye(3 if self.align == "perspective" else 2, 3)
            return planes, Fit(matrix=still, shift=(0.0, 0.0), coverage=1.0, misfit=0.0)
        if known is not None and known.matrix is not None:
            return self._moved(planes, known.matrix, shape), known
        frame, scene = (image.mean(axis=0) for image in (planes, reference.values))
        matrix = refine(frame, scene, fit_motion(frame, scene, self.align), self.align)
        moved = self._moved(planes, matrix, shape)
        across, down = (mapped(matrix, centre_of(shape)) - centre_of(frame.shape)[:2]).tolist()
        edges = EdgeTiles.of(moved.mean(axis=0) - scene, scene)
        return moved, Fit(
            matrix=matrix,
            shift=(across, down),
            coverage=float(np.isfinite(moved[0][np.isfinite(reference.values[0])]).mean()),
            misfit=edges.misfit() if edges else 0.0,
        )

    def _moved(self, planes: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        from imgtest.residual.resample import interior, warp

        moved = np.array([warp(plane, matrix, shape) for plane in planes])
        if self.of_pair:
            # The spline reaches beyond the reference's view, where a shifted copy has padding.
            moved[:, interior(np.ones(shape, bool)) == 0] = np.nan
        return moved

    def _normalized_difference(
        self, planes: np.ndarray, raw: np.ndarray, reference: Reference, fit: Fit
    ) -> tuple[np.ndarray, Fit]:
        residual, lines = np.empty(planes.shape, np.result_type(planes, reference.values)), []
        blind = np.full(planes.shape[1:], self.of_pair)
        blacks = np.zeros(len(planes)) if self.dark is None else channel_means(self.dark)
        for index, (plane, scene) in enumerate(zip(planes, reference.values, strict=True)):
            own = np.array(clipping_limits(raw[index])) - blacks[index]
            its = np.array(reference.limits[index]) - blacks[index]
            shown = (its[0] < scene) & (scene < its[1])
            free = shown & (own[0] < plane) & (plane < own[1])
            gain, offset = 1.0, 0.0
            # A frame that is clipped where the reference shows something must not be fitted away.
            if 4 * np.count_nonzero(free) > np.count_nonzero(shown & np.isfinite(plane)):
                linear = self.normalize == "linear"
                gain, offset = fit_levels(np.where(free, plane, np.nan), scene, linear=linear)
            plane, own = (plane - offset) / gain, (own - offset) / gain
            # Beyond the range that both images can show there is nothing to compare.
            low, high = float(max(own[0], its[0])), float(min(own[1], its[1]))
            low, high = (low, high) if low < high and free.any() else (-np.inf, np.inf)
            residual[index] = plane.clip(low, high) - scene.clip(low, high)
            blind &= (np.minimum(plane, scene) >= high) | (np.maximum(plane, scene) <= low)
            lines.append((gain, offset))
        gains, offsets = np.transpose(lines)
        residual = keep_only(residual, ~blind)
        return residual, replace(fit, gain=per_channel(gains), offset=per_channel(offsets))


def open_like(
    data: object,
    settings: Settings,
    label: str,
    *exclude: object,
    same_size: bool = True,
    keep_colour: bool = False,
) -> Source:
    """Open ``data`` with the reading options, leaving the paths in ``exclude`` out of folders.

    With ``same_size=False`` its frames may differ in size. A module's false colour or stray tint
    becomes grey, unless ``keep_colour``.
    """
    paths = [path for path in exclude if isinstance(path, str | os.PathLike)]
    source = open_source(
        data,
        channel=settings.channel,
        channel_axis=settings.channel_axis,
        bayer=settings.bayer,
        max_pixels=settings.max_pixels,
        same_size=same_size,
        exclude=paths,
        label=label,
        one_light=not keep_colour and (settings.grid, settings.corners) != (None, None),
    )
    require_room(source)
    return source


def preparation_files(settings: Settings) -> list[Path]:
    """The files of a mask and dark frame that were given as paths, without reading them."""
    named = (path for path in (settings.mask, settings.dark) if isinstance(path, str | os.PathLike))
    return [file for path in named for file in list_images(path)[0]]


def mean_fit(fits: list[Fit]) -> Fit | None:
    if len(fits) < 2:
        return fits[0] if fits else None
    means: dict[str, Any] = {
        name: np.mean([getattr(fit, name) for fit in fits], axis=0)
        for name, value in vars(fits[0]).items()
        if value is not None
    }
    if "shift" in means:
        means["shift"] = tuple(means["shift"].tolist())
    return Fit(**means)


def fit_notices(name: str, fits: list[Fit]) -> list[Notice]:
    notices = []
    gains = np.ravel([fit.gain for fit in fits if fit.gain is not None])
    if len(gains) and not 1 / USUAL_GAIN <= gains.min() <= gains.max() <= USUAL_GAIN:
        message = (
            f"{name} is {gains[np.argmax(np.abs(np.log(gains)))]:.3g} times as bright as the "
            "reference, and --normalize has fitted that away. Make sure that this is no fault."
        )
        notices.append(Notice("large-gain", message))
    coverage = min((fit.coverage for fit in fits if fit.coverage is not None), default=1.0)
    if coverage < _USUAL_COVERAGE:
        message = f"{name} covers only {coverage:.0%} of the reference. The rest was not tested."
        notices.append(Notice("partly-covered", message))
    return notices
