"""The scan of one frame against a template."""

import math
from dataclasses import replace

import numpy as np

from imgtest.detectors.template.hits import mark_windows
from imgtest.detectors.template.maps import Maps
from imgtest.detectors.template.model import Model
from imgtest.detectors.template.scorer import SHARES, Scorer, shares_beyond
from imgtest.detectors.template.thresholds import soft_maximum
from imgtest.scan.canvas import Canvas
from imgtest.scan.regions import Scan
from imgtest.settings import Settings


def scan_frame(
    model: Model,
    maps: Maps,
    residual: np.ndarray,
    raw: np.ndarray,
    margin: np.ndarray,
    settings: Settings,
) -> Scan:
    """``residual`` has the frame's overall brightness fitted away, and ``raw`` has not."""
    beyond = shares_beyond(maps, residual, raw, margin) if margin.any() else None
    scorer = Scorer(model, maps, beyond, SHARES[settings.alternative])
    log_level, background = math.log(settings.scan_level), np.zeros(len(residual))
    without, spots = ~maps.known, None
    # Spots below the smallest size are taken out, and the rest is judged again without them.
    while True:
        z_scores = scorer.z_scores(without)
        merged = soft_maximum(z_scores)
        bounds = {sign: scorer.log_bound(sign, merged[sign]) for sign in scorer.shares}
        log_bound = min(bounds.values())
        log_p, score = min(log_bound, 0.0), -log_bound / math.log(10)
        if log_bound >= log_level:
            return Scan(log_p, score, spots=spots)
        failed = [s for s in sorted(bounds, key=bounds.__getitem__) if bounds[s] < log_level]
        thresholds = {sign: scorer.marking_threshold(sign, log_level, z_scores) for sign in failed}
        canvas = Canvas(residual)
        mark_windows(canvas, scorer, z_scores, thresholds, without)
        small = without
        if settings.min_size > 1:
            small = canvas.drop_small(settings.min_size, background)
        if not (small & ~without).any():
            return replace(canvas.regions(background, log_p, score), spots=spots)
        without = without | small
        spots = without & maps.known
