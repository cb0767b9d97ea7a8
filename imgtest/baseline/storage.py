"""The baseline file: arrays in a zip archive, with a JSON header. See docs/baseline-file.md.

Every later release must read each version and give the same scores from it. A change to what a
detector computes from its arrays therefore needs a new version, with the old way kept.
"""

import json
import lzma
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from imgtest import __version__
from imgtest.baseline.archive import Arrays, write_arrays
from imgtest.baseline.contents import STORED_OPTIONS, VERSION, Contents
from imgtest.baseline.line import ProductionLine
from imgtest.detectors.features.detector import FeatureDetector
from imgtest.detectors.learnt import require
from imgtest.detectors.template.detector import TemplateDetector
from imgtest.errors import InputError, Notice
from imgtest.images.formats import refuse_lfs_pointer
from imgtest.output import atomic_write
from imgtest.residual.preparation import Preparation
from imgtest.settings import Settings

Header = dict[str, Any]  # JSON

FORMAT = "imgtest-baseline"
_OPTIONS_SINCE_2 = ("bayer", "grid", "corners", "model")
_DAMAGE = (
    *(ValueError, TypeError, KeyError, EOFError, RuntimeError, OverflowError, OSError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


class _NotForThisRelease(InputError):
    """A sound file of another kind or a later version."""


def write_contents(path: str | os.PathLike[str], contents: Contents) -> None:
    learnt, arrays = contents.detector.to_arrays()
    line, marks = contents.line.to_arrays() if contents.line else (None, {})
    header = {
        "format": FORMAT,
        "version": contents.version,
        "written_by": __version__,
        "bits": contents.bits,
        "usual_gaps": contents.usual_gaps,
        "settings": contents.settings,
        "outliers": contents.outliers,
        "warnings": [vars(notice) for notice in contents.warnings],
        "modules": contents.modules,
        "line": line,
        "seen": sorted(contents.seen),
        **learnt,
    }
    members = {
        **arrays,
        **marks,
        "mean": contents.mean,
        "area": contents.preparation.area,
        "dark": contents.preparation.dark,
        "module_area": contents.module_preparation.area,
        "module_dark": contents.module_preparation.dark,
    }
    header["members"] = [name for name, array in members.items() if array is not None]
    with atomic_write(path) as stream:
        write_arrays(stream, {"header": np.array(json.dumps(header).encode()), **members})


def read_contents(path: str | os.PathLike[str]) -> Contents:
    name = os.fspath(path)
    try:
        with open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                refuse_lfs_pointer(Path(path), "baseline")
                raise _no_baseline(name)
            try:
                with zipfile.ZipFile(stream) as archive:
                    arrays = Arrays(archive)
                    return _contents(arrays, _header(arrays, name), Path(name))
            except _NotForThisRelease:
                raise
            except _DAMAGE as error:
                raise InputError(
                    f"{name}: the baseline is cut off or damaged ({error}). Copy it again, or "
                    "make a new one with `imgtest calibrate`."
                ) from error
    except OSError as error:
        raise InputError(
            f"{name}: the baseline cannot be read ({error.strerror}). Give a file made by "
            "`imgtest calibrate`."
        ) from error


def _no_baseline(name: str) -> InputError:
    return _NotForThisRelease(
        f"{name} is not a baseline. Make one with `imgtest calibrate`, or give a reference image "
        "with --ref."
    )


def _header(arrays: Arrays, name: str) -> Header:
    header = json.loads(arrays.read("header", (), "S").item()) if "header" in arrays else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _no_baseline(name)
    require(isinstance(header["version"], int) and header["version"] > 0, "version")
    if header["version"] > VERSION:
        raise _NotForThisRelease(
            f"{name} is a baseline of format version {header['version']}, but this release "
            f"reads up to version {VERSION}. Update imgtest, or calibrate again."
        )
    if header["version"] == 1:
        header["settings"] = header["settings"] | dict.fromkeys(_OPTIONS_SINCE_2)
    if header["version"] < 3:
        header |= {"modules": None, "line": None, "seen": [], "members": []}
    arrays.require_members(header["members"])
    return header


def _contents(arrays: Arrays, header: Header, path: Path) -> Contents:
    settings = Settings(**{name: header["settings"][name] for name in STORED_OPTIONS})
    align, normalize = settings.align or "none", settings.normalize or "none"
    kind = TemplateDetector if settings.model is None else FeatureDetector
    detector = kind.from_arrays(header, arrays.read)
    mean, shape = detector.mean, (len(detector.brightness), *detector.shape)
    if mean is None and "mean" in arrays:
        mean = arrays.read("mean", shape, "f", gaps=True)
    of_modules = settings.grid is not None
    area, dark = _area_and_dark(arrays, "", shape)
    module_area, module_dark = _area_and_dark(arrays, "module_", (shape[0], None, None))
    require((settings.dark is None) == ((module_dark if of_modules else dark) is None), "dark")
    preparation = Preparation(area, dark, align, normalize)
    require(mean is not None or not preparation.fits, "mean")
    require(header["bits"] is None or isinstance(header["bits"], int), "bits")
    modules = header["modules"]
    require(modules is None or (isinstance(modules, int) and modules > 0), "header")
    line = header["line"]
    return Contents(
        detector=detector,
        mean=mean,
        preparation=preparation,
        module_preparation=Preparation(module_area, module_dark),
        usual_gaps=_usual_gaps(header, mean, area),
        bits=header["bits"],
        settings=settings.describe(STORED_OPTIONS),
        outliers=tuple(map(str, header["outliers"])),
        warnings=tuple(Notice(str(w["code"]), str(w["message"])) for w in header["warnings"]),
        modules=modules,
        line=None
        if line is None
        else ProductionLine.from_arrays(line, arrays.read, settings.grid, shape[1:]),
        seen=frozenset(map(str, header["seen"])),
        version=header["version"],
        path=path,
    )


def _area_and_dark(
    arrays: Arrays, prefix: str, shape: tuple[int | None, ...]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    area, dark = f"{prefix}area", f"{prefix}dark"
    return (
        arrays.read(area, shape[1:], "b") if area in arrays else None,
        arrays.read(dark, shape, "f", gaps=True) if dark in arrays else None,
    )


def _usual_gaps(header: Header, mean: np.ndarray | None, area: np.ndarray | None) -> float:
    """Where a file does not say, the gaps of its mean image are an upper bound."""
    if "usual_gaps" in header or mean is None:
        require(0 <= header["usual_gaps"] <= 1, "header")
        return float(header["usual_gaps"])
    gaps = np.isnan(mean[0]) if area is None else np.isnan(mean[0][area])
    return int(np.count_nonzero(gaps)) / max(gaps.size, 1)
