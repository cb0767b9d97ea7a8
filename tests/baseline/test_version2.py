"""Files of format version 2 must give these results in every release. Never write them anew.

version2/record.py wrote and judged them. Those with a model hold the tiny random network.
"""

import json

import numpy as np
import pytest

from tests.baseline.version2.record import FOLDER, figures, judge

CASES = [json.loads(line) for line in (FOLDER / "results.jsonl").read_text().splitlines()]
NAMES = sorted({case["baseline"] for case in CASES})


@pytest.mark.parametrize("name", NAMES)
def test_version_2_gives_the_recorded_results(name):
    # The network rounds to 8 bits in each layer, and motions are found by iteration.
    slack, pixels = (1e-3, 0) if name == "bayer" else (0.05, 4)
    for case in (case for case in CASES if case["baseline"] == name):
        found = figures(result := judge(name, case["fault"]))
        assert (found["failed"], found["cells"]) == (case["failed"], case["cells"]), case
        cell_scores = [cell.score for cell in result.cells or ()]
        assert cell_scores == pytest.approx(case.get("cell_scores", []), abs=slack, rel=slack), case
        assert found["scores"] == pytest.approx(case["scores"], abs=slack, rel=slack), case
        assert np.ravel(found["region"]) == pytest.approx(np.ravel(case["region"]), abs=pixels)


@pytest.mark.parametrize("name", NAMES)
def test_each_file_is_of_version_2_and_has_passes_and_failures(name):
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as arrays:
        assert json.loads(arrays["header"].item())["version"] == 2
    assert {bool(case["failed"]) for case in CASES if case["baseline"] == name} == {False, True}
