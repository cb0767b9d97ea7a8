"""Fuzz the parsers that imgtest has of its own. The only outcomes are a result or `InputError`.

    pip install -e ".[test]" atheris
    python -m benchmarks.fuzz tiff --seconds 120 --findings findings/
    python -m benchmarks.fuzz tiff --replay findings/tiff-KeyError-tiff_plan.py-120

Each distinct crash is printed and saved, and the run goes on. A hang, a signal or more than 2 GB
of memory ends it, and libFuzzer saves that input in the same folder.
"""

import argparse
import gzip
import io
import json
import math
import struct
import sys
import tempfile
import traceback
import zipfile
from functools import partial
from pathlib import Path

import atheris
import imagecodecs
import numpy as np
import PIL.Image
import tifffile

ROOT = Path(__file__).parents[1]
# Not the kernels: numba compiles their bytecode, which instrumenting would change.
PARSERS = ("images/**/*.py", "baseline/*.py", "detectors/*/arrays.py", "settings.py")
MAX_PIXELS = 100_000
ODD_VALUES = (
    *(None, True, 0, -1, 1, 2, 3, 7, 1000, 10**9, 10**400, 0.5, 1e-300, 1e300, math.nan, math.inf),
    *("", "auto", "grey", "RGGB", "affine", "linear", "1,2,3,4", [], {}, [0], [2, 3], [[1] * 4]),
)

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 256, (4, 16, 16), dtype=np.uint8)
GREY, RGB, DEEP = STACK[0], np.dstack(STACK[:3]), STACK[0].astype(np.uint16) * 16


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def pnm_seeds():
    yield from (b"P1 3 2 010 101", b"P2\n# note\n2 2\n1023\n1 2 3 4", b"P3 1 1 255 1 2 3")
    yield from (b"P4 9 1\n\xf0\x80", b"P5 2 1 4095\n\1\2\3\4" * 2, b"P6 1 1 255\nabc")


def bmp_seeds():
    for mode in ("1", "L", "P", "RGB", "RGBA"):
        yield written(PIL.Image.fromarray(RGB[:4, :5]).convert(mode).save, "BMP")
    masks = struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000)
    runs = bytes(4) + b"\xff" * 4, b"\2\1\0\0\2\0\0\1"
    for size, depth, kind, (table, pixels) in (
        (56, 32, 3, (masks, bytes(range(16)))),
        (40, 8, 1, runs),
    ):
        head = struct.pack("<IiiHHI12xI4x", size, 2, 2, 1, depth, kind, 2 * (depth == 8)) + table
        yield struct.pack("<2s8xI", b"BM", 14 + len(head)) + head + pixels


def jpeg_seeds():
    turned = PIL.Image.Exif()
    turned[274] = 6
    yield written(PIL.Image.fromarray(GREY).save, "JPEG", exif=turned)
    yield written(PIL.Image.fromarray(RGB).save, "JPEG", progressive=True)
    yield imagecodecs.jpeg8_encode(GREY, lossless=True)
    yield imagecodecs.jpeg8_encode(DEEP, bitspersample=12)


def fits_seeds():
    from astropy.io import fits

    yield written(fits.PrimaryHDU(STACK.astype(np.uint16)).writeto)
    for unit in (fits.ImageHDU(GREY / 2), fits.CompImageHDU(DEEP)):
        yield written(fits.HDUList([fits.PrimaryHDU(), unit, unit.copy()]).writeto)
    amplifiers = [fits.ImageHDU(DEEP, name=name) for name in ("AMP1", "AMP2")]
    yield (summed := written(fits.HDUList([fits.PrimaryHDU(), *amplifiers]).writeto, checksum=True))
    yield gzip.compress(summed)


def tiff_seeds():
    save = partial(written, tifffile.imwrite)
    for compression in (None, "lzw", "zlib", "packbits", "jpeg", "lerc", "jpeg2000"):
        yield save(GREY, compression=compression, rowsperstrip=8)
    yield save(DEEP, tile=(16, 16), compression="zstd", predictor=True, bigtiff=True)
    yield save(np.dstack(STACK), photometric="rgb", extrasamples=["assocalpha"], byteorder=">")
    yield save(GREY, colormap=np.tile(np.arange(256, dtype=np.uint16), (3, 1)))
    yield written(PIL.Image.fromarray(GREY > 99).save, "TIFF", compression="group4")
    series = STACK[:, :4, :5].reshape(2, 2, 4, 5)
    for kind in ({}, {"imagej": True}, {"ome": True}, {"imagej": True, "truncate": True}):
        yield save(series, photometric="minisblack", metadata={"axes": "TCYX"}, **kind)


IMAGE_SEEDS = {
    "pnm": pnm_seeds,
    "bmp": bmp_seeds,
    "jpeg": jpeg_seeds,
    "fits": fits_seeds,
    "tiff": tiff_seeds,
}


def read_image(path, data):
    import imgtest

    path.write_bytes(data)
    imgtest.read(path, max_pixels=MAX_PIXELS)


def sound_baselines(version, folder):
    """The members of baselines in this format, each with a frame that it can judge."""
    import imgtest
    from tests.tiny_model import write_tiny_model

    scene = np.kron(GREY[:8, :8], np.full((6, 6), 10)) + 200
    frames = list(np.random.default_rng(1).poisson(scene, (12, 48, 48)).astype(np.uint16))
    parts = [np.roll(frame, shift, axis=0) for shift, frame in enumerate(frames)]
    dark = np.full(scene.shape, 9, np.uint16)
    kinds = {
        1: [(frames, {"dark": dark, "roi": "1,1,40,40", "normalize": "gain"}), (parts, {})],
        2: [(frames, {"bayer": "RGGB"}), (parts, {"model": write_tiny_model(folder / "model")})],
    }
    for good, options in kinds[version]:
        imgtest.calibrate(good[1:], **options).save(folder / "sound.npz")
        imgtest.check(good[0], baseline=folder / "sound.npz")  # compiles before the clock runs
        with zipfile.ZipFile(folder / "sound.npz") as archive:
            yield {name: archive.read(name) for name in archive.namelist()}, good[0]


def check_with_baseline(path, baselines, data):
    """A checksum catches changed bytes, so ``data`` steers changes within a sound archive."""
    import imgtest

    choices = atheris.FuzzedDataProvider(data)
    sound, frame = choices.PickValueInList(baselines)
    members, header = dict(sound), json.loads(np.load(io.BytesIO(sound["header.npy"])).item())
    names = [name for name in sound if "network" not in name]
    for _ in range(choices.ConsumeIntInRange(1, 3)):
        if choices.ConsumeBool():
            parent, key = choices.PickValueInList(list(entries(header)))
            parent[key] = json.loads(json.dumps(choices.PickValueInList(list(ODD_VALUES))))
            members["header.npy"] = written(np.save, np.array(json.dumps(header).encode()))
        else:
            name = choices.PickValueInList(names)
            old, new = members[name], choices.ConsumeBytes(choices.ConsumeIntInRange(1, 8))
            at = choices.ConsumeIntInRange(0, len(old))
            members[name] = old[:at] + new + old[at + len(new) :]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    json.dumps(imgtest.check(frame, baseline=path).to_dict(), allow_nan=False)


def entries(value):
    """Each container within a JSON value, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from entries(value[key])


def note_crashes(target, prefix, seen, data):
    from imgtest import InputError

    try:
        target(data)
    except InputError:
        pass
    except Exception as error:
        own = [step for step in traceback.extract_tb(error.__traceback__) if "imgtest" in step[0]]
        place = f"{Path(own[-1].filename).name}-{own[-1].lineno}" if own else "result"
        if (name := f"{prefix}{type(error).__name__}-{place}") not in seen:
            seen.add(name)
            Path(name).write_bytes(data)
            print(f"Found {name}: {error}", flush=True)


def modules(*patterns):
    files = (file for pattern in patterns for file in (ROOT / "imgtest").glob(pattern))
    names = (".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files)
    return {name.removesuffix(".__init__") for name in names}


def instrument_parsers():
    parsers = modules(*PARSERS)
    others = modules("**/*.py") - parsers
    with atheris.instrument_imports(include=["imgtest"], exclude=list(others)):
        for name in sorted(parsers):
            __import__(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", choices=[*IMAGE_SEEDS, "baseline1", "baseline2"])
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--findings", type=Path, default=Path("findings"))
    parser.add_argument("--replay", type=Path, help="run one saved input, with its traceback")
    arguments = parser.parse_args()
    instrument_parsers()
    work = Path(tempfile.mkdtemp(prefix="imgtest-fuzz-"))  # libFuzzer exits without cleaning up
    if arguments.target in IMAGE_SEEDS:
        target, seeds = partial(read_image, work / "input"), IMAGE_SEEDS[arguments.target]()
    else:
        baselines = list(sound_baselines(int(arguments.target[-1]), work))
        target = partial(check_with_baseline, work / "input", baselines)
        seeds = (RNG.bytes(40) for _ in range(500))
    if arguments.replay:
        target(arguments.replay.read_bytes())
        return
    (corpus := work / "corpus").mkdir()
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)
    arguments.findings.mkdir(parents=True, exist_ok=True)
    prefix = f"{arguments.findings / arguments.target}-"
    options = [f"-max_total_time={arguments.seconds}", f"-artifact_prefix={prefix}", "-timeout=20"]
    atheris.Setup(
        [sys.argv[0], str(corpus), *options], partial(note_crashes, target, prefix, set())
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
