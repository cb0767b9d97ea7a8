"""Settle on one candidate: the shape that the user names, or the one that is clearly best."""

from dataclasses import replace

import numpy as np

from imgtest.grid.errors import GridError
from imgtest.grid.finding.axis import Axis
from imgtest.grid.finding.candidates import STRING, Candidate, extended
from imgtest.grid.finding.plausibility import room
from imgtest.grid.names import shape_text

_CLEAR_LEAD = 0.3  # in score; the best shape needs it over the next to be taken unasked
_TRUST = 0.5  # in score; by so much a shape that the user names may trail the best
_ROOM_FOR_STRING = 1.8  # pitches; the picture may crop the outer row a little
_NARROW = 2.4  # length over width; few modules are so narrow unless a string is dark
_FEWEST_IN_STRING = 8  # wafers in a row; mini-modules have no bypass diodes


def clearly_best(candidates: list[Candidate]) -> Candidate:
    """The best candidate, if no other shape comes close."""
    best = candidates[0]
    if len(candidates) > 1 and best.score - candidates[1].score < _CLEAR_LEAD:
        message = (
            f"it could show {shape_text(best.shape)} or {shape_text(candidates[1].shape)} cells"
        )
        raise GridError(message, "doubtful", best.shape)
    return best


def counted(axes: tuple[Axis, Axis], candidates: list[Candidate]) -> Candidate:
    """The clearly best candidate, if it is likely to be the whole module."""
    best = clearly_best(candidates)
    if _may_hide_a_string(axes, best) or _may_be_half_a_mini_module(axes, best):
        message = f"it shows {shape_text(best.shape)} lit cells, but a dead string may lie beside"
        raise GridError(message + " them", "doubtful", best.shape)
    return best


def named(
    axes: tuple[Axis, Axis], candidates: list[Candidate], shape: tuple[int, int]
) -> Candidate:
    """The candidate of that shape, unless the picture clearly shows another."""
    best = candidates[0]
    for candidate in candidates:
        if candidate.shape == shape and candidate.score > best.score - _TRUST:
            return candidate
    lacking = np.subtract(shape, best.shape)
    if _may_hide_a_string(axes, best) and lacking[_across(best)] == abs(lacking).sum() == STRING:
        return _with_black_string(axes, best)
    raise other_shape(best.shape, shape)


def other_shape(found: tuple[int, int], shape: tuple[int, int]) -> GridError:
    message = f"it shows {shape_text(found)} cells, not {shape_text(shape)}"
    return GridError(message, "other-shape", found)


def _across(candidate: Candidate) -> int:
    """The axis along which strings lie side by side."""
    return int(candidate.columns.count < candidate.rows.count)


def _room_for_strings(axes: tuple[Axis, Axis], candidate: Candidate) -> np.ndarray:
    """The room on either side of the strings, in pitches."""
    division = candidate.divisions[_across(candidate)]
    return np.asarray(room(axes[_across(candidate)], division) / division.pitch)


def _may_hide_a_string(axes: tuple[Axis, Axis], candidate: Candidate) -> bool:
    across, along = (candidate.divisions[i] for i in (_across(candidate), 1 - _across(candidate)))
    wafers = along.count / max(round(across.pitch / along.pitch), 1)  # a slant does not alter it
    narrow = wafers > _NARROW * across.count and wafers >= _FEWEST_IN_STRING
    return bool(narrow and _room_for_strings(axes, candidate).max() > _ROOM_FOR_STRING)


def _may_be_half_a_mini_module(axes: tuple[Axis, Axis], candidate: Candidate) -> bool:
    """Most have 2 x 2 cells, and gaps too wide for a dim pair to be added by its pitch."""
    return sorted(candidate.shape) == [1, 2] and _room_for_strings(axes, candidate).max() > 1


def _with_black_string(axes: tuple[Axis, Axis], candidate: Candidate) -> Candidate:
    """Add a string that gives no light at all, if it fits into the picture on one side only."""
    space = _room_for_strings(axes, candidate)
    if space.min() > _ROOM_FOR_STRING:
        message = f"it shows {shape_text(candidate.shape)} lit cells, and not where the others lie"
        raise GridError(message, "doubtful", candidate.shape)
    division = candidate.divisions[_across(candidate)]
    for _ in range(STRING):
        division = extended(division, int(space.argmax()))
    if _across(candidate):
        return replace(candidate, columns=division)
    return replace(candidate, rows=division)
