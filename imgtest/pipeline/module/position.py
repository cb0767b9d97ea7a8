"""Where a module lies in its later picture, and which way up."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from imgtest.errors import InputError
from imgtest.grid.errors import GridError
from imgtest.grid.identity import Recognition, recognise
from imgtest.grid.layout import Grid
from imgtest.grid.names import shape_text
from imgtest.grid.registration import Registration, from_corners, register
from imgtest.pipeline.module.picture import GreyImage, Located, locate
from imgtest.settings import Settings

DARK_MODULE = 1 / 8  # of the earlier brightness; a dimmer module is out, and not underexposed

_LEAST_AGREEMENT = 0.5  # pictures that agree less do not lie on each other
_NEAR = 0.15  # of a cell; a module that lies further from --corners has moved since
# Without a grid of its own, a picture must agree this well, and every corner lie within this share
# of a cell. From further off, the registration can catch one part of a module and lose another.
_SURE_AGREEMENT, _UNMOVED = 0.8, 0.1


@dataclass(frozen=True, eq=False)
class Position:
    """The cells of ``after`` count as those of the earlier picture do, even if it was turned.

    ``borrowed`` says that the module was not found, but lies where it did before.
    """

    after: Located
    registration: Registration
    recognition: Recognition | None = None  # None for a module that is dark
    borrowed: bool = False

    @property
    def is_dark(self) -> bool:
        return self.recognition is None


def find_module(image: GreyImage, settings: Settings) -> Located:
    """One set of corners serves two pictures, and the module may have moved in between.

    So they give way to a module of the named shape that is found elsewhere.
    """
    if settings.corners is not None and isinstance(settings.grid, tuple):
        with suppress(GridError):
            grid = locate(image, replace(settings, corners=None))
            given = np.reshape(settings.corners, (4, 2)) / image.binning
            if np.abs(grid.outline - given).max() > _NEAR * min(grid.cell_shape):
                return Located.at(image, grid)
    return Located.at(image, locate(image, settings))


def find_position(image: GreyImage, before: Located, settings: Settings) -> Position:
    shape, borrowed = (before.grid.rows, before.grid.columns), False
    try:
        after = find_module(image, replace(settings, grid=shape))
    except GridError as error:
        if image.plane.shape != before.plane.shape:
            raise _not_found(error, image, before) from None
        grid, borrowed = _unmoved_grid(image, before), True
        after = Located.at(image, grid or before.grid)
        if grid is None:
            if after.brightness < DARK_MODULE * before.brightness:
                return _dark(after, before)
            raise _not_found(error, image, before) from None
    if settings.normalize is None and after.brightness < DARK_MODULE * before.brightness:
        return _dark(after, before)
    recognition = recognise(before.measures.relative, after.measures.relative)
    if recognition.is_turned:
        after = Located.at(image, after.grid.turned())
    registration = register(before.plane, before.grid, image.plane, after.grid)
    if registration.agreement < _LEAST_AGREEMENT:
        raise InputError(
            f"{image.name}: its cells cannot be laid on those of {before.name}, so it seems to "
            "show another module. Give two pictures of the same module, and see with "
            "`imgtest cells --plot` how each is cut."
        )
    return Position(after, registration, recognition, borrowed)


def _unmoved_grid(image: GreyImage, before: Located) -> Grid | None:
    """Dead strings hide a module's edge from the search, but in a tester it has not moved."""
    grid = before.grid
    registration = register(before.plane, grid, image.plane, grid)
    moved = Grid(registration(grid.corners))
    near = np.abs(moved.corners - grid.corners).max() < _UNMOVED * min(grid.cell_shape)
    return moved if near and registration.agreement >= _SURE_AGREEMENT else None


def _not_found(error: GridError, image: GreyImage, before: Located) -> InputError:
    if error.found is None or error.kind != "other-shape":
        return error
    return InputError(
        f"{image.name}: it shows {shape_text(error.found)} cells, but {before.name} shows "
        f"{before.grid.rows}x{before.grid.columns}, so it is another module or lies on its side. "
        "Give two pictures of one module, the same way up."
    )


def _dark(after: Located, before: Located) -> Position:
    """A module that is out has no sound cell to measure the others by."""
    measures = replace(
        after.measures,
        brightness=after.measures.brightness * after.brightness / before.brightness,
        inactive_area=np.ones_like(after.measures.inactive_area),
    )
    return Position(replace(after, measures=measures), from_corners(before.grid, after.grid))
