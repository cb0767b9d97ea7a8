"""The levels hold for a module, whatever its number of cells."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from imgtest.detectors.base import Evidence, Mean, View
from imgtest.pipeline.check import check_views
from imgtest.pipeline.module.subject import Module
from imgtest.pipeline.view import Facts
from imgtest.results import Cell, GridShape
from imgtest.scan.regions import Scan
from imgtest.settings import Settings


@dataclass
class Given:
    """A detector that reads a cell's z-score and its scan's p-value from its two pixels."""

    def examine(self, view, settings, progress):
        z, pvalue = view.residual.ravel()
        mean = Mean(
            difference=np.array([z]),
            reference=view.reference_mean,
            covariance=np.eye(1),
            dof=math.inf,
            pixel_variance=np.eye(1),
            pixels=1,
        )
        return Evidence(mean=mean, scan=Scan(math.log(pvalue), -math.log10(pvalue)))


def judged(z, pvalues):
    pixels = np.column_stack(np.broadcast_arrays(z, pvalues))[:, None, None]
    grid = GridShape(rows=1, columns=len(pixels))
    module = Module(
        cells=[
            Cell(name=f"A{n + 1}", corners=(), brightness=1, inactive_area=0)
            for n in range(len(pixels))
        ],
        views=[View(residual=p, reference=None, reference_mean=np.ones(1)) for p in pixels],
        facts=Facts(input="module", reference="good", compared_with="image", frames=1, grid=grid),
        detector=Given(),
        describe=lambda *_: "unusual",
        images=pixels[:, 0],
        doubt="",
    )
    return check_views(module, Settings()).result


def test_a_cell_that_stands_out_only_alone_is_suspect():
    result = judged([3.0, 0, *[0] * 142], [1, 1e-3, *[1] * 142])
    assert [cell.verdict for cell in result.cells[:3]] == ["suspect", "suspect", "pass"]
    assert result and result.scan_pvalue == pytest.approx(0.144)
    assert result.pvalue == pytest.approx(144 * 0.0027, rel=0.01)


def test_the_same_cells_fail_a_small_module():
    result = judged([3.0, 0, 0, 0], [1, 1e-3, 1, 1])
    assert [cell.verdict for cell in result.cells] == ["fail", "fail", "pass", "pass"]
    assert result.failed == ("sum", "scan")


def test_good_modules_fail_at_about_the_sum_of_the_levels(rng):
    results = [judged(rng.normal(size=12), rng.random(12)) for _ in range(200)]
    assert 4 <= sum(not result for result in results) <= 22  # 12 are expected; uncorrected, 104
