"""Warnings that say what a module's verdict against an earlier picture rests on."""

import math
from collections.abc import Iterator

import numpy as np

from imgtest.errors import Notice
from imgtest.grid.identity import Recognition
from imgtest.grid.match import Match
from imgtest.grid.names import listed
from imgtest.pipeline.module.picture import Located, saturation_notices
from imgtest.pipeline.module.position import DARK_MODULE, Position
from imgtest.residual.preparation import USUAL_GAIN
from imgtest.settings import Settings, margins_in_counts

_NOTABLE = 0.1  # a change of brightness is worth a word from this share, or from the tolerance
_BLURRED = 0.012  # of a cell's side; a blur of this deviation takes half of a crack's depth


def for_pair(
    before: Located, position: Position, match: Match, settings: Settings
) -> Iterator[Notice]:
    name = position.after.name
    for each in (position.after, before):
        yield from saturation_notices(each)
    if position.recognition is None:
        yield Notice(
            "module-dark",
            f"{name} has less than 1/{1 / DARK_MODULE:g} of the reference's brightness "
            "where the module is, so it counts as dark. If that is only the exposure, give "
            "--normalize linear.",
        )
        return
    if position.borrowed:
        yield Notice(
            "grid-from-reference",
            f"The module could not be found in {name} alone, but what shines lies as in "
            "the reference. The cells were taken from there.",
        )
    yield from _identity(position.recognition, name, before.name)
    brightness = before.brightness
    notable = max(margins_in_counts(settings.tolerance, [brightness])[0] / brightness, _NOTABLE)
    if settings.normalize != "none":
        yield from _exposure(before, match, name, notable, settings)
    if match.blur > _BLURRED:
        yield Notice(
            "input-blurred",
            f"{name} is much less sharp than the reference, so new cracks can go unseen. "
            "Focus the camera.",
        )


def _identity(recognition: Recognition, name: str, reference: str) -> Iterator[Notice]:
    if recognition.is_turned:
        yield Notice(
            "turned",
            f"The module in {name} is turned by 180 degrees, and was turned back. Its cells are "
            f"named as in {reference}.",
        )
    elif recognition.is_another:
        yield Notice(
            "another-module",
            f"{name} seems to show another module than {reference}: {recognition.upright} of "
            f"{recognition.cells} cells have the same grain and marks. Check that the files belong "
            "together. To judge a module by other good ones, use `imgtest calibrate`.",
        )


def _exposure(
    before: Located, match: Match, name: str, notable: float, settings: Settings
) -> Iterator[Notice]:
    """Pictures alone cannot tell a change of exposure from one of every cell."""
    remedy = "If the exposure was the same, give --normalize none."
    if settings.normalize is None and match.brightness < 1 - notable:
        yield Notice(
            "exposure-fitted",
            f"{name} is {1 - match.brightness:.0%} darker all over. That was taken for "
            f"the exposure, but a module that has dimmed evenly looks the same. {remedy}",
        )
    elif not 1 / USUAL_GAIN < match.brightness < USUAL_GAIN:  # even if --normalize asked for it
        yield Notice(
            "large-gain",
            f"{name} has {match.brightness:.2g} times the reference's brightness. That was "
            f"taken for the exposure. {remedy}",
        )
    names = before.grid.names
    brighter = [names[i] for i in np.flatnonzero(match.ratios > 1 / max(1 - notable, math.ulp(1)))]
    if brighter and settings.alternative == "less":
        yield Notice(
            "cells-got-brighter",
            f"{listed(brighter)} got brighter than the other cells, which fails none. It may also "
            f"be that the others got darker. {remedy}",
        )
