"""Files of format versions 2 and 3 must give these results in every release. Never write them anew.

The record.py beside them wrote and judged them. Those with a model hold the tiny random network.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.baseline.version2.record import figures, judge

FILES = [f for f in sorted(Path(__file__).parent.glob("version[23]/*.npz")) if f.stem != "probes"]
each_file = pytest.mark.parametrize("file", FILES, ids=lambda f: f"{f.parent.name}/{f.stem}")


def cases_of(file):
    cases = map(json.loads, file.with_name("results.jsonl").read_text().splitlines())
    return [case for case in cases if case["baseline"] == file.stem]


@each_file
def test_it_gives_the_recorded_results(file):
    # The network rounds to 8 bits in each layer, and motions are found by iteration.
    slack, pixels = (1e-3, 0) if file.stem in ("bayer", "frames") else (0.05, 4)
    for case in cases_of(file):
        found = figures(judge(file.parent, file.stem, case["fault"]))
        for key in case.keys() & {"failed", "cells", "kinds"}:
            assert found[key] == case[key], case
        for key in case.keys() & {"scores", "cell_scores"}:
            assert found[key] == pytest.approx(case[key], abs=slack, rel=slack), case
        assert np.ravel(found["region"]) == pytest.approx(np.ravel(case["region"]), abs=pixels)


@each_file
def test_it_has_its_version_and_both_passes_and_failures(file):
    with np.load(file, allow_pickle=False) as arrays:
        assert f"version{json.loads(arrays['header'].item())['version']}" == file.parent.name
    assert {bool(case["failed"]) for case in cases_of(file)} == {False, True}
