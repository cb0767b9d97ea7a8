"""A batch as JUnit XML, with a test case for each file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from xml.sax.saxutils import XMLGenerator
from xml.sax.xmlreader import AttributesImpl

from imgtest.errors import Notice
from imgtest.output import atomic_write
from imgtest.report import lot_wording, terminal, wording
from imgtest.report.lot import Lot, Row
from imgtest.report.module import wording as module_wording
from imgtest.report.text import printable

_NOT_XML = {0xFFFE: r"\ufffe", 0xFFFF: r"\uffff"}  # the two that `printable` lets through


def save_junit(path: str | os.PathLike[str], lot: Lot) -> None:
    totals = {
        "name": "imgtest",
        "tests": len(lot),
        "failures": lot.counts["fail"],
        "errors": lot.counts["error"],
        "time": f"{lot.seconds:.3f}",
    }
    with atomic_write(path) as stream:
        xml = XMLGenerator(stream, "utf-8", short_empty_elements=True)
        xml.startDocument()
        with _element(xml, "testsuites", **totals), _element(xml, "testsuite", **totals, skipped=0):
            for row in lot:
                _write_case(xml, lot.own(row))
            _write_warnings(xml, lot.run_notices)
        xml.endDocument()


def _write_case(xml: XMLGenerator, row: Row) -> None:
    # GitLab drops a case whose class and name it has seen before, so the name is the whole path.
    # Jenkins' xUnit schema forbids further attributes, such as "file".
    with _element(xml, "testcase", classname="imgtest", name=row.input, time=f"{row.seconds:.3f}"):
        if row.verdict != "pass":
            tag = "error" if row.result is None else "failure"
            kind = "error" if row.result is None else " ".join(row.result.failed)
            # Some viewers show only the message and others only the text.
            with _element(xml, tag, message=lot_wording.remark(row), type=kind):
                xml.characters("\n".join(map(_legal, _explanation(row))))
        _write_warnings(xml, row.warnings)


def _write_warnings(xml: XMLGenerator, notices: Sequence[Notice]) -> None:
    if notices:
        with _element(xml, "system-err"):
            xml.characters("\n".join(_legal(notice.message) for notice in notices))


def _explanation(row: Row) -> Iterator[str]:
    if (result := row.result) is None:
        yield lot_wording.remark(row)
        return
    yield f"{row.input} {wording.finding(result)} {row.reference}. {wording.reason(result)}"
    yield from ["", *terminal.rows(lot_wording.figures(row)).plain.splitlines()]
    if cells := module_wording.marked(result):
        yield from ["", *terminal.table(module_wording.checked_table(cells)).plain.splitlines()]
    elif result.regions:
        regions = wording.region_table(result)[: terminal.REGIONS_SHOWN + 1]
        yield from ["", *terminal.table(regions).plain.splitlines()]


@contextmanager
def _element(xml: XMLGenerator, tag: str, **attributes: object) -> Iterator[None]:
    xml.startElement(tag, AttributesImpl({k: _legal(str(v)) for k, v in attributes.items()}))
    yield
    xml.endElement(tag)
    xml.ignorableWhitespace("\n")


def _legal(text: str) -> str:
    return printable(text).translate(_NOT_XML)
