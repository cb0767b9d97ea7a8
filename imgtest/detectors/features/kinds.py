"""Naming a flaw after the reject whose flaw is most like it: its nearest neighbour by cosine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.tail import worst_places

# Real flaws of one kind have cosines of about 0.5, and drawn ones of 0.9. So a flaw must reach a
# share of the cosine that the rejects of the kind have with each other, or else is of a new kind.
_SHARE_OF_USUAL = 0.75
_USUAL_COSINE = 0.6  # for a kind with only one reject
_LEAST_COSINE = 0.3  # flaws of different kinds reach this by chance


@dataclass(frozen=True, eq=False)
class Examples:
    """``flaws`` has a row for each reject: the mean whitened offset of its flaw, at unit length."""

    flaws: np.ndarray
    whitening: np.ndarray

    @classmethod
    def of(cls, flaws: Sequence[np.ndarray], whitening: np.ndarray) -> "Examples":
        """From the whitened patches of each flaw."""
        return cls(np.array([_unit(patches.mean(axis=0)) for patches in flaws]), whitening)

    def cosines(self, offsets: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Of each reject with the worst of these patches. A distance of NaN leaves one out."""
        worst = worst_places(distances)
        return np.asarray(self.flaws @ _unit(distances[worst] @ offsets[worst] @ self.whitening))


def nearest_kind(
    cosines: np.ndarray, examples: Sequence[Examples], kinds: Sequence[str | None]
) -> str | None:
    """None if no reject is like the flaw, or if the one most like it has no kind.

    ``cosines`` is their mean over the scales, each of which has its ``examples``.
    """
    kind = kinds[int(cosines.argmax())]
    members = [index for index, other in enumerate(kinds) if other == kind]
    mutual = np.mean([each.flaws[members] @ each.flaws[members].T for each in examples], axis=0)
    usual = np.median(np.sort(mutual)[:, -2]) if len(members) > 1 else _USUAL_COSINE
    return kind if cosines.max() >= max(_SHARE_OF_USUAL * usual, _LEAST_COSINE) else None


def _unit(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector / max(float(np.linalg.norm(vector)), 1e-12), np.float32)
