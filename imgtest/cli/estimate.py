"""``imgtest estimate``."""

from imgtest.cli import options, streams
from imgtest.settings import ESTIMATOR, PREPARATION, READING, TUNING, Settings


@options.with_settings(ESTIMATOR, TUNING, PREPARATION, READING)
def estimate(
    data: options.Input,
    *,
    ref: options.Ref = None,
    json: options.Json = False,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Estimate sigma², the asymptotic variance of the noise.

    The mean of n pixels has the variance sigma² / n. Without --ref, a stack is centred at each
    pixel's mean over time.

    \b
    Examples:
      imgtest estimate stack/ --alpha 3.6
      imgtest estimate frame.tif --ref golden.tif --tune --plot noise.png
    """
    from imgtest.api.runs import run_estimate

    streams.announce_compiling(quiet)
    with streams.progress_bar(settings.tune and not quiet) as progress:
        result, reports = run_estimate(
            data, options.reference(ref), settings, plot=plot, progress=progress
        )
    if json:
        streams.say_json(result.to_dict())
    elif not quiet:
        from imgtest.report.terminal import estimate_report

        streams.say(estimate_report(result))
    streams.warn(result.warnings)
    reports.finish()
