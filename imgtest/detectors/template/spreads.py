"""How much good images vary: by brightness for a pixel, and at each place for a layer's bins."""

import math
from collections.abc import Iterable

import cv2
import numpy as np

from imgtest.detectors.template.expectation import Expectation
from imgtest.detectors.template.maps import Layer
from imgtest.inference.robust import robust_variance
from imgtest.inference.sampling import spread_among
from imgtest.variance.banding import chi_square_ratio

KNOTS = 16  # classes of brightness in the table of noise
_SAMPLED = 20_000  # pixels of each image; more would only take longer
_FEWEST_VALUES = 200  # in a class of brightness, which gives its deviation to 5%
_FINEST_NOISE = 1e-12  # of the typical value; less is the rounding of the arithmetic
_POOLED = 400  # squares in a variance; fewer would fatten the tails of the scores
_FEWEST_POOLED_BINS = 3  # a side, however many images there are
_CLEARLY_HIGHER = 3.1  # normal deviations: one steady bin in 1,000 keeps its own variance by chance
_LEAST_VARIED_SHARE = 0.25  # of a neighbourhood, so that a few bins cannot set its variance
_MEDIAN_SHARE = 0.05  # of the layer's median variance, added so that no quiet place is too sharp
_MEDIAN_SAMPLE = 1000  # bins
_TEXTURE_FLOOR = 0.01  # texture's variance differs a hundredfold from place to place
_STEPS = 32  # of a stored spread, per factor e


def noise_table(
    expectation: Expectation, images: Iterable[tuple[np.ndarray, np.ndarray]], step: float
) -> np.ndarray:
    """Channels x (brightness, deviation) x knots, from some images' brightness and difference."""
    known = np.flatnonzero(np.isfinite(expectation.mean[0]))
    if len(known) > _SAMPLED:
        known = spread_among(known, _SAMPLED)
    shape = expectation.mean.shape
    y, x = np.divmod(known, shape[2])

    def sample(planes: np.ndarray) -> np.ndarray:
        return np.broadcast_to(planes, shape)[:, y, x].astype(float)

    lights, changes = np.concatenate([list(map(sample, pair)) for pair in images], axis=-1)
    channels = zip(lights, changes, step / expectation.scale.ravel().astype(float), strict=True)
    rounding = max(2 * float(np.finfo(expectation.mean.dtype).eps), _FINEST_NOISE)
    return np.array([_deviations(*channel, rounding) for channel in channels])


def _deviations(
    brightness: np.ndarray, values: np.ndarray, step: float, rounding: float
) -> np.ndarray:
    """One channel's table. A class with too few values joins the next."""
    order = np.argsort(brightness)
    order = order[np.isfinite(values[order])]
    brightness, values = brightness[order], values[order]
    knots, start = [], 0
    for end in _class_ends(brightness).tolist():
        part = values[start:end]
        if len(part) >= _FEWEST_VALUES or len(part) == len(order):
            light = float(brightness[start:end].mean())
            # Noise below a count shows as rare whole counts, which half a count covers.
            least = max(step / 2, rounding * max(abs(light), 1))
            knots.append((light, max(math.sqrt(robust_variance(part, step**2)), least)))
            start = end
    return np.transpose(knots + knots[-1:] * (KNOTS - len(knots)))


def _class_ends(brightness: np.ndarray) -> np.ndarray:
    """Where each class ends in the sorted ``brightness``. Equal values stay together.

    The ends lie halfway between equal counts and equal widths, so that a few bright stars get a
    class of their own.
    """
    widths = (brightness - brightness[0]) / (np.ptp(brightness) or 1)
    position = np.linspace(0, 1, len(brightness)) + widths
    ends = np.searchsorted(position, np.linspace(0, position[-1], KNOTS + 1)[1:], "right")
    return np.asarray(np.searchsorted(brightness, brightness[ends - 1], "right"))


def bin_spread(layer: Layer, squares: np.ndarray, count: float, *, textured: bool) -> np.ndarray:
    """The deviation of each bin, from the sum of ``count`` squares there.

    Few squares are a poor guide, so a bin shares the variance of those around it unless its own
    is clearly higher, as that of a flickering pixel is.
    """
    own = squares.clip(0) * np.float32(1 / count)
    side = max(round(math.sqrt(_POOLED / count)) | 1, _FEWEST_POOLED_BINS)
    variance = cv2.blur(own, (side, side))
    if textured:
        # Masked bins would lower the mean. For noise, the floor below covers that.
        variance /= cv2.blur((own > 0).astype(np.float32), (side, side)).clip(_LEAST_VARIED_SHARE)
    higher = own > variance * np.float32(chi_square_ratio(count - 1, _CLEARLY_HIGHER))
    np.copyto(variance, own, where=higher)
    sample = variance.ravel()[:: max(variance.size // _MEDIAN_SAMPLE, 1) | 1]
    variance += _MEDIAN_SHARE * np.median(sample)
    # One pixel that is a deviation off must not stand out, however steady its bin has been.
    least = 4.0**-layer.octave * (_TEXTURE_FLOOR if textured else 1)
    return np.sqrt(variance.clip(least), out=variance)


def encode(spread: np.ndarray) -> np.ndarray:
    """Spreads to within 2%, in a form that compresses well."""
    return np.asarray(np.rint(np.log(spread) * _STEPS), np.int16)


def reciprocal(encoded: np.ndarray) -> np.ndarray:
    return np.exp(encoded * np.float32(-1 / _STEPS))
