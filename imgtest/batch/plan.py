"""From the inputs on the command line to one job per file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from imgtest.batch.pairing import Pairing
from imgtest.errors import InputError, Notice
from imgtest.images.folders import list_images, root_of, spans_folders
from imgtest.output.identity import file_identity


@dataclass(frozen=True, slots=True)
class Job:
    """``reference`` is this file's own. ``problem`` says why it can have no verdict."""

    input: str
    reference: str | None = None
    problem: str | None = None


def plan(
    patterns: Sequence[str], ref_dir: str | None, *, recursive: bool, exclude: Sequence[Path]
) -> tuple[list[Job], list[Notice]]:
    """Jobs in the order of ``patterns``, and then one for each reference that has no input."""
    references = []
    if ref_dir is not None:
        references = _references(ref_dir, patterns, recursive, exclude)
        exclude = [*exclude, Path(ref_dir)]
    jobs: dict[str, Job] = {}
    names: dict[str, Path] = {}
    notices: list[Notice] = []
    for pattern in patterns:
        try:
            paths, left_out = list_images(pattern, recursive=recursive, exclude=exclude)
        except InputError as error:
            if len(patterns) == 1:
                raise
            jobs[pattern] = Job(pattern, problem=str(error))
            continue
        notices += left_out
        for path in paths:
            jobs.setdefault(os.path.abspath(path), Job(str(path)))
        if ref_dir is not None:
            root = root_of(pattern)
            _require_another_folder(ref_dir, root, pattern)
            for path in paths:
                names.setdefault(str(path), path.relative_to(root))
    if ref_dir is None:
        return list(jobs.values()), notices
    return list(_paired(jobs.values(), names, Path(ref_dir), references)), notices


def _references(
    ref_dir: str, patterns: Sequence[str], recursive: bool, exclude: Sequence[Path]
) -> list[Path]:
    """The images in ``ref_dir``, as paths below it."""
    if not os.path.isdir(ref_dir):
        raise InputError(f"--ref-dir {ref_dir} is no folder. For one reference image use --ref.")
    folders = [Path(pattern) for pattern in patterns if os.path.isdir(pattern)]
    deep = recursive or any(map(spans_folders, patterns))
    paths, _ = list_images(ref_dir, recursive=deep, exclude=[*exclude, *folders])
    return [path.relative_to(ref_dir) for path in paths]


def _require_another_folder(ref_dir: str, root: Path, pattern: str) -> None:
    if file_identity(root) == file_identity(ref_dir):
        raise InputError(
            f"--ref-dir {ref_dir} holds the input {pattern}, so each image would be compared "
            "with itself. Give the folder of the references."
        )


def _paired(
    jobs: Iterable[Job], names: Mapping[str, Path], folder: Path, references: Sequence[Path]
) -> Iterator[Job]:
    """``names`` has each input's path below its own folder."""
    pairing = Pairing(names.values(), references)
    used = set()
    for job in jobs:
        if job.problem:
            yield job
        elif reference := pairing.reference_of.get(name := names[job.input]):
            used.add(reference)
            yield Job(job.input, str(folder / reference))
        else:
            near = " or ".join(str(folder / match) for match in pairing.near_matches(name))
            remedy = f"If {near} is meant, give both files the same name." if near else "Add it."
            problem = f"{job.input} has no reference: {folder / name} is missing. {remedy}"
            yield Job(job.input, problem=problem)
    for path in (str(folder / name) for name in references if name not in used):
        problem = (
            f"{path} is a reference without an input of the same name. Supply that image, or "
            "remove the reference."
        )
        yield Job(path, path, problem)
