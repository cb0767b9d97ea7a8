from dataclasses import replace

import numpy as np
import pytest

import imgtest
from imgtest.report.lot import Lot, Row


@pytest.fixture(scope="module")
def results():
    """A pass, and a failure of both tests with one dark region at x=20, y=10."""
    golden, good, bad = np.random.default_rng(3).normal(1000, 10, (3, 64, 64))
    bad -= 30
    bad[10:16, 20:28] -= 200
    strict = {"level": 1e-4, "scan_level": 1e-4}
    return {
        "pass": imgtest.check(good, golden, **strict),
        "fail": imgtest.check(bad, golden, **strict),
    }


@pytest.fixture
def make_lot(results):
    """Fill a lot from (name, verdict) pairs, or (name, verdict, changes to the result)."""
    with Lot("golden.tif", {"correction": "none"}) as lot:

        def fill(files):
            for name, verdict, *changes in files:
                if verdict == "error":
                    lot.add(Row(name, None, message=f"{name} is damaged."))
                else:
                    result = replace(results[verdict], input=name, **dict(*changes))
                    lot.add(Row(name, "golden.tif", result))
            return lot

        yield fill
