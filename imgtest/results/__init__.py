"""What the public functions return. The attributes are the keys of the JSON output.

A figure that belongs to a channel is a float for a grey image and an array for several channels.
"""

from imgtest.results.cells import Cell, CellsResult, CheckedCell, GridShape
from imgtest.results.check import CheckResult
from imgtest.results.common import SCHEMA_VERSION
from imgtest.results.estimate import EstimateResult
from imgtest.results.evaluation import AtLevels, EvaluationResult, Share
from imgtest.results.parts import Criterion, Finding, Fit, Noise, Region, Variation
from imgtest.results.values import PerChannel, per_channel, plain

__all__ = [
    "SCHEMA_VERSION",
    "AtLevels",
    "Cell",
    "CellsResult",
    "CheckResult",
    "CheckedCell",
    "Criterion",
    "EstimateResult",
    "EvaluationResult",
    "Finding",
    "Fit",
    "GridShape",
    "Noise",
    "PerChannel",
    "Region",
    "Share",
    "Variation",
    "per_channel",
    "plain",
]
