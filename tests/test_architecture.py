"""Pixels travel one way, and imports point against that flow. See docs/architecture.md."""

import ast
import re
from pathlib import Path

import pytest

import imgtest

PACKAGE = Path(imgtest.__file__).parent
# Each part may import only from the rows above its own.
ORDER = [
    {"errors"},
    {"settings", "results"},
    {"images"},
    {"output"},
    {"engine"},
    {"variance"},
    {"inference"},
    {"residual", "scan"},
    {"grid"},
    {"detectors", "simulate"},
    {"baseline"},
    {"pipeline"},
    {"report"},
    {"batch"},
    {"api"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {part: rank for rank, row in enumerate(ORDER) for part in row}
STATISTICS = ("variance", "inference", "scan", "grid", "detectors")
FETCH_THE_MODEL = {PACKAGE / "detectors/features" / name for name in ("hub.py", "weights.py")}


def modules(part):
    return sorted([*PACKAGE.glob(f"{part}/**/*.py"), *PACKAGE.glob(f"{part}.py")])


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported_parts(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("imgtest."))


def test_every_part_has_its_place():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == RANK.keys()


@pytest.mark.parametrize("part", sorted(RANK))
def test_imports_point_against_the_flow(part):
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {other}"
        for path in modules(part)
        for other in imported_parts(path)
        if other not in (part, "__version__") and RANK[other] >= RANK[part]
    ]
    assert not wrong


@pytest.mark.parametrize("part", STATISTICS)
def test_the_statistics_name_no_flag(part):
    named = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in set(modules(part)) - FETCH_THE_MODEL
        for node in nodes(path)
        if isinstance(node, ast.Constant) and re.search(r"(^|\s)--([a-z]|$)", str(node.value))
    ]
    assert not named
