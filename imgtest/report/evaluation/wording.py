"""What the reports say about an evaluation, as plain text for any medium."""

from collections.abc import Iterator

from imgtest.report.text import counted, number, printable
from imgtest.results import EvaluationResult, Share


def percent(share: float) -> str:
    """With two digits, and more where those would round up to all."""
    return f"{100 * share:.4g}%" if 0.99 < share < 1 else f"{number(100 * share, 2)}%"


def title(result: EvaluationResult) -> str:
    rejects = f" and {counted(result.bad.count, 'reject')}" * (result.bad.count > 0)
    return f"{counted(result.good.count, 'good image')}{rejects} against {result.reference}"


def conclusion(good: Share, stated: float, borne_out: bool | None, needed: int | None) -> str:
    assert good.interval is not None
    low, high = map(percent, good.interval)
    rate = f"The stated false-alarm rate of {number(100 * stated)}%"
    if borne_out is False:
        return (
            f"{rate} is not borne out: the true rate is {low} or more. Learn from good images that "
            "vary as these do, or lower the levels."
        )
    if borne_out:
        return f"{rate} is borne out: the true rate is at most {high}."
    if needed is None:
        return f"{rate} cannot be confirmed on images that the baseline has learnt from."
    return (
        f"{rate} is neither borne out nor refuted: the true rate lies between {low} and {high}. "
        f"About {counted(needed, 'good image')} would settle it, if the same share fails."
    )


def figures(result: EvaluationResult) -> Iterator[tuple[str, str]]:
    yield "False alarms", _with_interval(result.good)
    if result.bad.count or result.bad.errors:
        yield "Rejects caught", _with_interval(result.bad)
    for kind, share in result.kinds.items():
        yield f"  {printable(kind)}", _with_interval(share)
    if result.auroc is not None:
        yield "AUROC", f"{result.auroc:.3f} (1 ranks every reject above every good image)"


def level_table(result: EvaluationResult) -> list[list[str]]:
    """A header and a row for each choice of the levels. A column without figures is left out."""
    rows = [["--level", "--scan-level", "false alarms", "caught", " "]]
    for at in result.levels:
        levels = {"level": at.level, "scan_level": at.scan_level}
        in_use = all(level in (None, result.settings[name]) for name, level in levels.items())
        shown = [f"{level:g}" if level else "" for level in levels.values()]
        rows.append([*shown, _brief(at.good), _brief(at.bad), "in use" * in_use])
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*columns, strict=True)]


def _brief(share: Share) -> str:
    return "" if share.rate is None else f"{share.failed:,} ({percent(share.rate)})"


def _with_interval(share: Share) -> str:
    errors = f"; {share.errors:,} more without a verdict" * (share.errors > 0)
    if share.rate is None or share.interval is None:
        return f"0 of 0{errors}"
    low, high = map(percent, share.interval)
    counts = f"{share.failed:,} of {share.count:,}"
    return f"{counts}: {percent(share.rate)} (95% interval {low} to {high}){errors}"
