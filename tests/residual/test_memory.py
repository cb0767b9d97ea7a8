import numpy as np
import pytest

import imgtest
from imgtest.residual import memory

HUGE = np.broadcast_to(np.uint16(7), (10_000, 10_000))  # takes no memory until it is worked on
WORK = {
    "check": lambda: imgtest.check(HUGE, HUGE),
    "estimate": lambda: imgtest.estimate(HUGE),
    "calibrate": lambda: imgtest.calibrate([HUGE] * 4),
    "cells": lambda: imgtest.cells(HUGE, grid="auto"),
    "module": lambda: imgtest.check(HUGE, HUGE, grid="auto"),
}


@pytest.mark.parametrize("work", WORK)
def test_a_frame_that_cannot_fit_is_refused_with_what_it_needs(work, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 500 * 2**20)
    with pytest.raises(imgtest.InputError, match=r"100 megapixels and needs .* only 500 MiB"):
        WORK[work]()


@pytest.mark.parametrize("free", [None, 2**40])
def test_a_frame_is_admitted_if_it_fits_or_the_system_does_not_say(free, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: free)
    frame = np.zeros((2500, 2500), "uint8")
    assert imgtest.check(frame, frame, scan=False).identical
