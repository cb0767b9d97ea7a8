"""Each option that commands share, declared once."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Annotated, Any

import typer

from imgtest import settings as groups
from imgtest.settings import CHOICES, CSV_STYLES, Settings, flag_of

Command = Callable[..., None]

_PANELS = {
    groups.TEST: "Test",
    groups.MODULE: "Modules",
    groups.LEARNING: "Learning",
    groups.AREA: "Preparation",
    groups.PREPARATION: "Preparation",
    groups.ESTIMATOR: "The estimator of sigma² (the defaults suit nearly every camera)",
    groups.TUNING: "Tuning the estimator",
    groups.READING: "Reading",
}
# What stands for the value in the help, and the help. Settings parses and checks the values.
_HELP = {
    "level": ("RATE", "False-alarm rate for brightness: 0.05, or 0.01 with a model."),
    "alternative": ("", "Reject any difference, only darker or only brighter."),
    "tolerance": ("MARGIN", "Allowed difference, in counts or as 2%. Modules get 10%."),
    "scan": ("", "Look for local defects in boxes and lines of all sizes."),
    "scan_level": ("RATE", "False-alarm rate for defects and detail: 0.01, or 0.05 with a model."),
    "scan_tolerance": ("MARGIN", "The scan's own margin; otherwise as --tolerance."),
    "min_size": ("PIXELS", "Pass over smaller spots, such as hot pixels."),
    "max_noise": ("COUNTS|1.5x", "The most noise allowed: counts, or times the reference's."),
    "grid": ("ROWSxCOLUMNS|auto", "The image shows a module with so many cells, such as 6x10."),
    "corners": ("X,Y,...", "The module's four corners, top left and then clockwise, if not found."),
    "model": ("dinov2|FOLDER", "Learn from a pretrained network's features. Best for cells."),
    "bayer": ("", "The frame is a colour mosaic with this pattern."),
    "mask": ("FILE", "An image that is non-zero where pixels are tested."),
    "roi": ("X,Y,W,H", "Test only this rectangle, from the top left."),
    "ignore": ("X,Y,W,H", "Leave out this rectangle. Can be repeated."),
    "dark": ("FILE", "A dark frame, or a folder of them, to subtract."),
    "align": ("", "Move the input onto the reference. The last two also take another crop."),
    "normalize": ("", "Fit the brightness away; the scan alone then decides."),
    "alpha": ("EXPONENT", "The cut-off exponent. Not the false-alarm rate."),
    "delta": ("NUMBER", "What the cut-off is lowered by."),
    "lags": ("M[,M[,M]]", "The lag window: auto, one number, or one per axis (time, y, x)."),
    "estimator": ("", "Cut small autocovariances, shrink them, or keep them."),
    "rule": ("", "How the cut-off grows with the lag."),
    "kernel": ("", "The weights of the lags."),
    "bandwidth": ("NUMBER", "Added to the window in the weights; more is flatter."),
    "paper": ("", "The paper's literal formulas, which depend on the unit. No scan."),
    "tune": ("", "Choose lags and alpha by subsampling, and state the error of sigma²."),
    "block": ("B[,B[,B]]", "The size of the subsampling blocks."),
    "stride": ("H[,H[,H]]", "The step from block to block."),
    "tune_tolerance": ("SHARE", "By how much the chosen alpha may raise the RMSE."),
    "channel": ("INDEX|grey", "Compare one channel, counted from 0, or the grey value."),
    "channel_axis": ("AXIS", "The axis of a .npy file that holds the channels."),
    "max_pixels": ("PIXELS", "Refuse larger frames before decoding them."),
}


def output_option(flag: str, text: str, metavar: str | None = "FILE") -> Any:
    return typer.Option(*flag.split(), help=text, metavar=metavar, rich_help_panel="Output")


Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="An image, multi-page file, folder or quoted glob.")
]
Ref = Annotated[
    str | None,
    typer.Option(
        "--ref",
        metavar="REF",
        help="A folder or stack of golden frames; or one image, as many as the input, or 0.",
    ),
]
BaselineFile = Annotated[
    str | None, typer.Option("--baseline", metavar="FILE", help="A file from `imgtest calibrate`.")
]
Bad = Annotated[
    list[str] | None,
    typer.Option("--bad", metavar="PATH", help="Rejects. Subfolders name their kinds."),
]
Labels = Annotated[
    list[str] | None,
    typer.Option("--labels", metavar="FILE", help="A table with the columns file and label."),
]
Json = Annotated[bool, output_option("--json", "Print JSON instead of the report.", None)]
Quiet = Annotated[bool, output_option("--quiet -q", "Print no report and no progress.", None)]
Plot = Annotated[str | None, output_option("--plot", "Save a figure: .png, .svg or .pdf.")]
Html = Annotated[str | None, output_option("--html", "Save a self-contained page.")]
CsvStyle = Annotated[
    str,
    output_option("--csv-style", "Semicolon also writes decimal commas.", "|".join(CSV_STYLES)),
]


def reference(ref: str | None) -> str | int | None:
    return 0 if ref == "0" and not os.path.lexists(ref) else ref


def with_settings(*wanted: tuple[str, ...]) -> Callable[[Command], Command]:
    """Replace a command's parameter ``settings`` with the options of these groups."""
    shared = [_parameter(name, _PANELS[group]) for group in wanted for name in group]

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]

        @functools.wraps(command)
        def parsed(**arguments: Any) -> None:
            command(settings=Settings.pick(arguments), **{p.name: arguments[p.name] for p in own})

        parsed.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        parsed.__annotations__ = {p.name: p.annotation for p in own + shared}
        return parsed

    return decorate


def _parameter(name: str, panel: str) -> inspect.Parameter:
    (metavar, text), default = _HELP[name], getattr(Settings, name)
    flag = flag_of(name)
    kind: Any = {"ignore": list[str] | None, "channel_axis": int | None}.get(name, str | None)
    if isinstance(default, bool):
        kind, flag = bool, flag + f"/--no-{name}" * default
    elif name in groups.VARYING_DEFAULTS:
        default = None
    elif default is not None:
        default = None if default == () else str(default).removesuffix(".0")
    metavar = "|".join(CHOICES.get(name, ())) or metavar
    option = typer.Option(flag, metavar=metavar or None, help=text, rich_help_panel=panel)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )
