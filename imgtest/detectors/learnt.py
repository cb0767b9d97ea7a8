"""What every detector that learns from good images offers: fit, held-out scores, and arrays.

`baseline/` screens the good images and stores the result through these protocols alone.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from imgtest.detectors.base import Detector
from imgtest.errors import Notice, some_of

Header = Mapping[str, Any]  # JSON

FEWEST_IMAGES = 4  # with one held out, three are left to show a spread
_MOST_DOF = 5  # see `brightness_dof`
_NAMED = 10  # images in one warning


class Images(Protocol):
    """Prepared good images, which can be gone through as often as needed.

    ``chosen`` numbers those in use, in the order of `each`. The first few serve as a sample of
    all, so the order must not follow time or kind.
    """

    chosen: list[int]

    @property
    def step(self) -> float:
        """The size of one count, or 0 for real numbers."""

    @property
    def area(self) -> np.ndarray | None:
        """The pixels to test, if not all are."""

    def __len__(self) -> int: ...

    def usual_gaps(self) -> float:
        """The share of the tested area that a good image may lack."""

    def each(self, task: str) -> Iterator[np.ndarray]:
        """The planes of the chosen images, while ``task`` is shown as progress."""

    def mean(self) -> np.ndarray:
        """The mean of the chosen images, NaN where too few of them cover a pixel."""

    def names(self, images: Iterable[int]) -> str:
        """These numbers as a list in a message."""


class ArrayReader(Protocol):
    def __call__(
        self, name: str, shape: tuple[int | None, ...], kind: str, *, gaps: bool = False
    ) -> np.ndarray:
        """The array of this name: KeyError if there is none, and ValueError if it does not fit.

        None in ``shape`` fits any length. ``kind`` is that of the dtype, and ``gaps`` allows NaN.
        """


class LearntDetector(Detector, Protocol):
    @property
    def count(self) -> int:
        """The number of good images that it rests on."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns of a good image."""

    @property
    def mean(self) -> np.ndarray | None:
        """The planes that it wants subtracted from an input, if any."""

    @property
    def brightness(self) -> np.ndarray:
        """The mean of a usual good image, per channel and in counts."""

    @property
    def brightness_spread(self) -> np.ndarray:
        """The standard deviation of the good images' means, per channel."""

    @property
    def pixel_noise(self) -> list[float] | None:
        """The deviation of a pixel in one good image, per channel and in counts.

        None if the images show different parts, whose texture would count as noise.
        """

    def description(self) -> Iterator[tuple[str, str]]:
        """What it has learnt, as labelled rows of a report."""

    def to_arrays(self) -> tuple[Header, dict[str, np.ndarray]]:
        """Its entries in the header of a baseline file, and its arrays by name."""

    @classmethod
    def from_arrays(cls, header: Header, read: ArrayReader) -> Self:
        """Raises KeyError or ValueError if a part is missing or does not fit the others."""


Learnt_co = TypeVar("Learnt_co", bound=LearntDetector, covariant=True)


@dataclass(frozen=True, eq=False)
class Fitted(Generic[Learnt_co]):
    """``oddness`` is each chosen image's held-out score: above 1 it is unlike the others."""

    detector: Learnt_co
    oddness: np.ndarray
    notices: tuple[Notice, ...] = ()


class Learner(Protocol[Learnt_co]):
    def __call__(self, good: Images, suspects: int) -> Fitted[Learnt_co]:
        """Fit a detector. Up to ``suspects`` images may be bad, and must not hide each other."""


def brightness_dof(parts: int, channels: int) -> int:
    """The degrees of freedom with which the brightness of so many good ``parts`` is known.

    Those of one module or lot share their exposure, and a dim lot is commoner than a normal law
    has it. So however many there are, the test of one channel keeps heavy tails.
    """
    return min(parts - 1, _MOST_DOF + channels - 1)


def listed(names: Sequence[str]) -> str:
    """The names of images as a list in a message. That of a frame has a comma itself."""
    return some_of(names, _NAMED, "; ")


def require(sound: object, name: str) -> None:
    """For a part of a baseline file."""
    if not sound:
        raise ValueError(f"its {name} does not fit")
