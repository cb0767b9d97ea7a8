"""One run from input to written files, for the API and the command line alike.

The caller shows the result first, and then lets `Reports.finish` raise for a file that failed.
"""

import os
from functools import partial

from imgtest.engine.progress import Progress, no_progress
from imgtest.output import Reports
from imgtest.pipeline.check import Outcome
from imgtest.pipeline.checkers import make_checker
from imgtest.pipeline.estimate import Estimator
from imgtest.report.saving import figure_format
from imgtest.results import CheckResult, EstimateResult
from imgtest.settings import Settings

Output = str | os.PathLike[str] | None


def run_estimate(
    data: object,
    ref: object,
    settings: Settings,
    *,
    plot: Output = None,
    progress: Progress = no_progress,
) -> tuple[EstimateResult, Reports]:
    if plot is not None:
        figure_format(plot)
    estimator = Estimator(data, ref, settings)
    reports = Reports([plot], estimator.files)
    estimation = estimator.run(progress)
    if plot is not None:
        from imgtest.report.estimate_figure import save_estimate_figure

        reports.save(plot, lambda path: save_estimate_figure(path, estimation, settings))
    return estimation.result, reports


def run_check(
    data: object,
    ref: object,
    baseline: object,
    settings: Settings,
    *,
    plot: Output = None,
    html: Output = None,
    progress: Progress = no_progress,
) -> tuple[CheckResult, Reports]:
    if plot is not None:
        figure_format(plot)
    checker = make_checker(ref, baseline, settings)
    source = checker.open(data)
    reports = Reports([plot, html], [*source.files, *checker.files])
    outcome = checker.run(source, progress)
    reports.save(plot, partial(_save_figure, outcome=outcome))
    if html is not None:
        from imgtest.report.html import save_check_page

        reports.save(html, partial(save_check_page, outcome=outcome))
    return outcome.result, reports


def _save_figure(path: str | os.PathLike[str], outcome: Outcome) -> None:
    from imgtest.pipeline.module.subject import ModuleOutcome
    from imgtest.report.check_figure import save_check_figure
    from imgtest.report.module.figure import save_module_figure

    if isinstance(outcome, ModuleOutcome):
        save_module_figure(path, outcome)
    else:
        save_check_figure(path, outcome)
