"""What a report says about the noise, and about what was fitted before it was measured."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from imgtest.report.text import Row, counted, in_counts, number
from imgtest.results import CheckResult, EstimateResult, Fit, Variation


def check_noise_rows(result: CheckResult) -> Iterator[Row]:
    """Sigma² describes noise. Against a baseline it would only restate the interval."""
    if result.noise is not None:
        means = np.atleast_1d(result.reference_mean)
        own = {"input": result.noise.input, "reference": result.noise.reference}
        known = {name: np.atleast_1d(values) for name, values in own.items() if values is not None}
        for name, values in known.items():
            yield f"Noise, {name}", "; ".join(map(in_counts, values, means))
    if result.compared_with == "baseline":
        frames = f" in the mean of {result.frames} frames" * (result.frames > 1)
        yield "Pixels", f"{result.pixels:,}{frames}"
    elif result.variation is not None:
        yield from _variation_rows(result, result.variation)
    elif _is_mostly_change(result):
        sigma2 = _listed(np.diagonal(np.atleast_2d(result.sigma2)), 4)
        yield "sigma²", f"{sigma2} counts², mostly from the change itself and not from noise"
        yield "Pixels", f"{result.pixels:,}"
    elif np.any(result.pixel_variance):
        yield from noise_rows(result, brief=True)
    else:
        yield "Pixels", f"{result.pixels:,}, without noise"


def _variation_rows(result: CheckResult, variation: Variation) -> Iterator[Row]:
    """The noise within a golden frame, beside how much their means vary."""
    sigma2, means = np.diagonal(np.atleast_2d(result.sigma2)), np.atleast_1d(result.reference_mean)
    for label, text in noise_rows(result, brief=True):
        yield label, text + " within a golden frame" * (label == "sigma²")
    yield "Frame to frame", f"the means of {variation.frames} golden frames vary"
    yield "  by", "; ".join(map(in_counts, np.atleast_1d(variation.deviation), means))
    yield "  sigma² explains", "; ".join(map(in_counts, np.sqrt(sigma2 / result.pixels), means))
    yield "  correlation", f"{variation.correlation:.2f} between neighbours is allowed for"


def noise_rows(result: CheckResult | EstimateResult, *, brief: bool = False) -> Iterator[Row]:
    sigma2, single = (np.atleast_2d(m) for m in (result.sigma2, result.pixel_variance))
    if brief or len(sigma2) == 1:
        yield "sigma²", f"{_listed(np.diagonal(sigma2), 4)} counts²"
    else:
        cells = [[number(value, 4) for value in row] for row in sigma2]
        width = max(len(cell) for row in cells for cell in row)
        for index, row in enumerate(cells):
            yield "" if index else "sigma², counts²", "  ".join(cell.rjust(width) for cell in row)
    if result.interval is not None:
        ends = (f"{number(a, 4)} to {number(b, 4)}" for a, b in np.atleast_2d(result.interval))
        yield "  90% interval", "; ".join(ends)
        yield "  RMSE", _listed(result.rmse)
    if not brief:
        yield "Pixel variance", f"{_listed(np.diagonal(single), 4)} counts²"
        yield "Ratio", f"{_listed(result.variance_ratio)} (1 for independent pixels)"
    frames = f" in {counted(result.frames, 'frame')}" * (result.frames > 1)
    worth = _listed(np.rint(result.effective_pixels))
    yield "Pixels", f"{result.pixels:,}{frames}, worth {worth} independent ones"
    if result.lags is not None:
        chosen = "tuned" if result.settings["tune"] else "automatic"
        how = f"{chosen}, " * (result.settings["lags"] == "auto") + f"alpha {result.alpha:g}"
        literal = ", the paper's literal formula" * result.settings["paper"]
        yield "Lags", f"{', '.join(map(str, result.lags))} ({how}{literal})"
    if result.banding:
        yield "Banding", f"whole {' and '.join(result.banding)} vary together; sigma² includes it"


def _is_mostly_change(result: CheckResult) -> bool:
    """A change of gain leaves the scene in the difference, where it looks like smooth noise."""
    noise = result.noise
    if not result.failed or noise is None or noise.input is None or noise.reference is None:
        return False
    of_noise = np.square(noise.input) + np.square(noise.reference)
    return bool(np.any(np.diagonal(np.atleast_2d(result.pixel_variance)) > 2 * of_noise))


def fit_rows(fit: Fit | None) -> Iterator[Row]:
    if fit is not None and fit.matrix is not None and fit.shift is not None:
        yield from _alignment_rows(fit.matrix, fit.shift)
    if fit is not None and fit.gain is not None:
        offset = f", offset {_listed(fit.offset)} counts" if np.any(fit.offset) else ""
        yield "Normalised", f"gain {_listed(fit.gain, 5)}{offset}"


def _alignment_rows(matrix: np.ndarray, shift: tuple[float, float]) -> Iterator[Row]:
    text, linear = f"shift {_signed_pair(shift)} px (x, y)", matrix[:2, :2]
    if len(matrix) == 2:
        yield "Aligned", text + f", {_turn_and_scale(linear)}" * bool((linear != np.eye(2)).any())
        return
    # In perspective, turn and scale depend on the place.
    yield "Aligned", f"{text}, in perspective"
    yield "  at top left", _turn_and_scale(linear - np.outer(matrix[:2, 2], matrix[2, :2]))
    yield "  tilt", f"the scale changes by {_signed_pair(-1e4 * matrix[2, :2], '%')} in 100 px"


def _signed_pair(values: Iterable[float], unit: str = "") -> str:
    return ", ".join(f"{round(value, 2) + 0.0:+.2f}{unit}" for value in values)


def _turn_and_scale(linear: np.ndarray) -> str:
    turn = math.atan2(linear[1, 0] - linear[0, 1], np.trace(linear))
    wide, high = np.hypot(*linear)
    return f"turn {math.degrees(turn):+.2f}°, scale {wide:.3f}, {high:.3f}"


def _listed(values: object, digits: int = 3) -> str:
    return "; ".join(number(value, digits) for value in np.ravel(values))  # type: ignore[call-overload]
