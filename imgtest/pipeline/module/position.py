"""Find a module in its later picture, also where too little of it shines to be found alone."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from imgtest.errors import InputError
from imgtest.grid.cells import measure_cells
from imgtest.grid.errors import GridError
from imgtest.grid.layout import Grid
from imgtest.grid.match import Photo
from imgtest.grid.names import shape_text
from imgtest.grid.registration import Registration, from_corners, register
from imgtest.pipeline.module.picture import GreyImage, locate
from imgtest.settings import Settings

DARK_MODULE = 1 / 8  # of the earlier brightness; a dimmer module is out, and not underexposed

_LEAST_AGREEMENT = 0.5  # pictures that agree less do not lie on each other
_NEAR = 0.15  # of a cell; a module that lies further from --corners has moved since
# Without a grid of its own, a picture must agree this well, and every corner lie within this share
# of a cell. From further off, the registration can catch one part of a module and lose another.
_SURE_AGREEMENT, _UNMOVED = 0.8, 0.1


@dataclass(frozen=True, eq=False)
class LocatedModule:
    """A picture with its module found and measured."""

    image: GreyImage
    photo: Photo


@dataclass(frozen=True, eq=False)
class Placed:
    """``borrowed`` says that the module was not found, but lies where it did before."""

    after: LocatedModule
    registration: Registration
    borrowed: bool = False
    is_dark: bool = False


def locate_and_measure(image: GreyImage, settings: Settings) -> LocatedModule:
    return _measured(image, _locate_either(image, settings))


def place(image: GreyImage, before: LocatedModule, settings: Settings) -> Placed:
    earlier = before.photo.grid
    shape = earlier.rows, earlier.columns
    try:
        after = locate_and_measure(image, replace(settings, grid=shape))
    except GridError as error:
        if placed := _where_it_was(image, before, settings):
            return placed
        if error.found and error.kind == "other-shape":
            raise InputError(
                f"{image.name}: it shows {shape_text(error.found)} cells, but {before.image.name} "
                f"shows {shape_text(shape)}. Give two pictures of one module, the same way up."
            ) from None
        raise
    registration = register(before.image.plane, earlier, image.plane, after.photo.grid)
    if _is_dark(after, before, settings):
        return Placed(_marked_as_dark(after, before), registration, is_dark=True)
    if registration.agreement < _LEAST_AGREEMENT:
        raise InputError(
            f"{image.name}: its cells cannot be laid on those of {before.image.name}. Give two "
            "pictures of the same module, and see with `imgtest cells --plot` how each is cut."
        )
    return Placed(after, registration)


def _measured(image: GreyImage, grid: Grid) -> LocatedModule:
    return LocatedModule(
        image, Photo(image.plane, grid, measure_cells(image.plane, grid), image.ceiling)
    )


def _locate_either(image: GreyImage, settings: Settings) -> Grid:
    """One set of corners serves two pictures, and the module may have moved in between."""
    if settings.corners is not None:
        with suppress(GridError):
            grid = locate(image, replace(settings, corners=None))
            given = np.reshape(settings.corners, (4, 2)) / image.binning
            if np.abs(grid.outline - given).max() > _NEAR * min(grid.cell_shape):
                return grid
    return locate(image, settings)


def _where_it_was(image: GreyImage, before: LocatedModule, settings: Settings) -> Placed | None:
    """Dead strings hide a module's edge from the search, but in a tester it has not moved."""
    if image.plane.shape != before.image.plane.shape:
        return None
    grid = before.photo.grid
    registration = register(before.image.plane, grid, image.plane, grid)
    moved = Grid(registration(grid.corners))
    near = np.abs(moved.corners - grid.corners).max() < _UNMOVED * min(grid.cell_shape)
    found = near and registration.agreement >= _SURE_AGREEMENT
    after = _measured(image, moved if found else grid)
    if _is_dark(after, before, replace(settings, normalize=None) if not found else settings):
        return Placed(
            _marked_as_dark(after, before), from_corners(grid, grid), borrowed=True, is_dark=True
        )
    return Placed(after, registration, borrowed=True) if found else None


def _brightness(after: LocatedModule, before: LocatedModule) -> float:
    later, earlier = (np.median(s.photo.measures.sound_brightness) for s in (after, before))
    return float(later / earlier)


def _is_dark(after: LocatedModule, before: LocatedModule, settings: Settings) -> bool:
    return settings.normalize is None and _brightness(after, before) < DARK_MODULE


def _marked_as_dark(after: LocatedModule, before: LocatedModule) -> LocatedModule:
    """A module that is out has no sound cell to measure the others by."""
    measures = after.photo.measures
    measures = replace(
        measures,
        brightness=measures.brightness * _brightness(after, before),
        inactive_area=np.ones_like(measures.inactive_area),
    )
    return replace(after, photo=replace(after.photo, measures=measures))
