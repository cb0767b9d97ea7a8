"""``imgtest check``."""

from imgtest.cli import options, streams
from imgtest.settings import CHECKING, Settings


@options.with_settings(*CHECKING)
def check(
    data: options.Input,
    *,
    ref: options.Ref = None,
    baseline: options.BaselineFile = None,
    json: options.Json = False,
    plot: options.Plot = None,
    html: options.Html = None,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Give one verdict for an image or a stack.

    \b
    Examples:
      imgtest check frame.tif --ref golden.tif
      imgtest check frame.tif --ref golden/ --plot diff.png
      imgtest check cell.tif --baseline line.npz
      imgtest check after.tif --ref before.tif --grid 6x10 --html module.html

    Exit code 0: passed. 1: rejected. 2: no verdict.
    """
    from imgtest.api.runs import run_check
    from imgtest.pipeline.advice import TINY_DIFFERENCE

    streams.announce_compiling(quiet)
    with streams.progress_bar(settings.tune and not quiet) as progress:
        result, reports = run_check(
            data,
            options.reference(ref),
            baseline,
            settings,
            plot=plot,
            html=html,
            progress=progress,
        )
    if json:
        streams.say_json(result.to_dict())
    elif not quiet:
        if result.cells is None:
            from imgtest.report.terminal import check_report as report
        else:
            from imgtest.report.module.terminal import module_report as report
        streams.say(report(result))
    in_report = () if json or quiet else (TINY_DIFFERENCE,)
    streams.warn(notice for notice in result.warnings if notice.code not in in_report)
    reports.finish()
    raise streams.Finished(1 if result.failed else 0)
