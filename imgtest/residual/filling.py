"""Continuing an image across its gaps, by normalised convolution on a pyramid."""

import numpy as np


def filled(weighted: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``weighted / weight``, continued smoothly into the gaps so that they show no edge."""
    import cv2

    if weight.min() > 0 or weight.size == 1:
        return np.asarray(weighted / weight.clip(1e-30))
    coarse = filled(cv2.pyrDown(weighted), cv2.pyrDown(weight))
    smooth = cv2.resize(coarse, weight.shape[::-1], interpolation=cv2.INTER_LINEAR)
    return np.asarray(weighted + (1 - weight) * smooth)
