"""`imgtest.evaluate`."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from imgtest.api.arguments import Images
from imgtest.api.checking import check
from imgtest.batch.evaluation import run_evaluation
from imgtest.batch.runner import Runner
from imgtest.batch.worker import Setup, forget_checkers
from imgtest.images.names import StrPath
from imgtest.results import EvaluationResult
from imgtest.settings import Settings

if TYPE_CHECKING:
    from imgtest.baseline.public import Baseline


def evaluate(
    good: Images | None = None,
    bad: Images | Mapping[str, Images] | None = None,
    *,
    baseline: "Baseline | StrPath | None" = None,
    ref: Images | float | None = None,
    ref_dir: StrPath | None = None,
    labels: StrPath | None = None,
    recursive: bool = False,
    correction: str = "none",
    jobs: int | None = None,
    scheduler: str | None = None,
    scheduler_wait: float = Runner.scheduler_wait,
    plot: StrPath | None = None,
    html: StrPath | None = None,
    csv: StrPath | None = None,
    csv_style: str = "comma",
    junit: StrPath | None = None,
    **options: Any,
) -> EvaluationResult:
    """Measure a gate on images whose labels are known: false alarms, and rejects caught.

    Each image gets the verdict that `check` gives it. Use images that the baseline has not learnt
    from, and that were not picked for their scores.

    Parameters
    ----------
    good : path, array_like, Image or list of these
        Files, folders, globs or arrays. A file is one image, and so is each frame of an array.
    bad : likewise, or dict of them, optional
        Rejects. The keys of a dict, or the subfolders of a folder, name their kinds.
    baseline : Baseline or path, optional
        What `calibrate` returned, or its file.
    ref : path, array_like, Image or 0, optional
        Instead of ``baseline``: a reference, as for `check`.
    ref_dir : path, optional
        Instead of either: a folder with a reference of each file's name.
    labels : path, optional
        Instead of ``good`` and ``bad``, or besides: a table with the columns file and label.
    recursive : bool
        Include the subfolders of ``good``.
    correction : {"none", "holm", "fdr"}
        Correct the p-values over all these images, as a batch would.
    jobs : int, optional
        Images at a time, on threads. Otherwise one, whose check uses all cores.
    scheduler, scheduler_wait : optional
        The address of a Dask cluster to run on, and the seconds that it may have no worker.
    plot, html, csv, junit : path, optional
        Files for the figure, the page, and a row or test case for each image.
    csv_style : {"comma", "semicolon"}
        "semicolon" also writes decimal commas.
    **options
        Those of `check`, such as ``level`` and ``tolerance``.

    Returns
    -------
    EvaluationResult
        An image without a verdict counts among its ``errors``.

    Raises
    ------
    InputError
        If nothing can be measured.

    Examples
    --------
    >>> import imgtest, numpy as np
    >>> frames = np.random.default_rng(0).normal(1000, 5, size=(25, 64, 64))
    >>> frames[21:, 20:28, 30:38] -= 20
    >>> measured = imgtest.evaluate(frames[1:21], {"spot": frames[21:]}, ref=frames[0])
    >>> measured.good.count, measured.kinds["spot"].rate, measured.auroc
    (20, 1.0, 1.0)
    """
    if unknown := options.keys() - (inspect.signature(check).parameters.keys() - {"data"}):
        raise TypeError(f"evaluate() got an unexpected keyword argument {min(unknown)!r}")
    settings = Settings.pick(options)
    settings = replace(settings, mask=_as_text(settings.mask), dark=_as_text(settings.dark))
    setup = Setup(_as_text(ref), _as_text(baseline), settings, asks_seen=True)
    runner = Runner.pick(setup, locals() | {"ref_dir": _as_text(ref_dir), "in_process": True})
    try:
        result, reports = run_evaluation(runner, _Silence(), good, bad, labels, plot)
    finally:
        forget_checkers()
    reports.finish()
    return result


class _Silence:
    def counting(self, step: str, total: int) -> AbstractContextManager[Callable[[], None]]:
        return nullcontext(lambda: None)

    def show(self, row: object, lot: object) -> None:
        pass


def _as_text(value: Any) -> Any:
    """A worker in another folder finds only those paths that are text."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value
