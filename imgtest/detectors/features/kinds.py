"""Naming a flaw after the reject whose flaw is most like it: its nearest neighbour by cosine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.tail import worst_places

_LEAST_COSINE = 0.6  # a flaw that is less like every reject is of a kind that none of them shows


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


def nearest_kind(cosines: np.ndarray, kinds: Sequence[str | None]) -> str | None:
    """None if no reject is like the flaw, or if the one most like it has no kind."""
    nearest = int(cosines.argmax())
    return kinds[nearest] if cosines[nearest] >= _LEAST_COSINE else None


def _unit(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector / max(float(np.linalg.norm(vector)), 1e-12), np.float32)
