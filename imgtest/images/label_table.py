"""The table of files and their labels, read as spreadsheets save it."""

import codecs
import csv
import difflib
import io
import locale
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from imgtest.errors import InputError, Notice
from imgtest.images.names import StrPath

GOOD, BAD = "good", "bad"

_DELIMITERS = ",;\t|"
_FILE_COLUMNS = ("file", "input")  # the second is what the CSV of a batch calls it
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx or .ods, and of .xls
# What Excel writes besides Unicode: Western, Macintosh, MS-DOS, Central European and Cyrillic.
_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250", "cp1251")
# Any other label names a kind of reject. These would turn good or doubtful images into rejects.
_UNCLEAR = re.compile(
    r"ok(ay)?|pass(ed)?|accept(ed)?|fine|normal|none|gut|i\.?o\.?|true|false|y(es)?|no?|g|"
    r"#?n/?a|nan|null|unknown|unsure|skip|[\W\d]+|good\W.*"
)
_LIKE_GOOD = 0.8  # difflib's ratio from which a label is taken for a slip, such as "goood"
_FORMULA_GUARD = re.compile(r"(?:^|(?<=[;,]))'")  # what imgtest puts before a would-be formula


class LabelRow(NamedTuple):
    file: str  # from the working folder
    label: str
    origin: str  # the table and the row's number, as a spreadsheet shows it


class _MissingFileError(InputError):
    """The file may be there under the name that another code page gives."""


def folded(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold()


def read_label_table(table: StrPath) -> tuple[list[LabelRow], list[Notice]]:
    """The rows that have a label. Each names a file that exists."""
    name, errors = os.fspath(table), []
    for text in _decodings(name):
        try:
            return _labelled_rows(name, text)
        except _MissingFileError as error:
            errors.append(str(error))
    raise InputError(errors[0] if errors else f"{name} is damaged. Save it again as CSV in UTF-8.")


def _decodings(name: str) -> Iterator[str]:
    """The table's text; without Unicode, once for each code page that it may be in."""
    try:
        content = Path(os.path.expanduser(name)).read_bytes()
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}). Check the path.") from error
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{name} is a workbook. Save the sheet with the labels as CSV.")
    encodings = ["utf-8", locale.getencoding(), *_CODE_PAGES]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-32" if content.startswith(codecs.BOM_UTF32_LE) else "utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        yield text.replace("\ufeff", "").rstrip("\x1a\0")
        if encoding.startswith("utf"):
            return


def _labelled_rows(name: str, text: str) -> tuple[list[LabelRow], list[Notice]]:
    folder = os.path.dirname(os.path.expanduser(name))
    rows, unlabelled = [], []
    for number, file, label in _cells(name, text):
        origin = f"{name}, row {number}"
        if not file:
            raise InputError(f'{origin} has the label "{label}" but no file. Fill it in.')
        if label:
            rows.append(LabelRow(_located(file, folder, origin), _checked(label, origin), origin))
        else:
            unlabelled.append(number)
    if not rows:
        raise InputError(f"{name} labels no file. Give each good, bad, or a kind of reject.")
    if not unlabelled:
        return rows, []
    more = f" Likewise {len(unlabelled) - 1:,} more." * (len(unlabelled) > 1)
    message = f"{name}, row {unlabelled[0]} has no label, and was left out.{more}"
    return rows, [Notice("unlabelled", message)]


def _cells(name: str, text: str) -> Iterator[tuple[int, str, str]]:
    """The number, file and label of each row below the header. Titles may stand above it."""
    for delimiter in _DELIMITERS:
        columns = None
        for number, cells in enumerate(_rows(name, text, delimiter), 1):
            if header := _header(cells, f"{name}, row {number}"):
                columns = header  # it comes again where tables were joined
            elif columns:
                file, label = (cells[at] if at < len(cells) else "" for at in columns)
                if file or label:
                    yield number, file, label
        if columns:
            return
    raise InputError(f"{name} has no header with the columns file and label. Add that row.")


def _rows(name: str, text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{name} is no table ({error}). Save it as CSV.") from error


def _header(cells: list[str], origin: str) -> tuple[int, int] | None:
    names = [folded(cell) for cell in cells]
    file = next((name for name in _FILE_COLUMNS if name in names), None)
    if file is None or "label" not in names:
        return None
    if names.count(file) > 1 or names.count("label") > 1:
        raise InputError(f"{origin} has the column {file} or label twice. Keep one of each.")
    return names.index(file), names.index("label")


def _located(file: str, folder: str, origin: str) -> str:
    """The name as it stands, or as another system or a guard against formulas would spell it."""
    spellings = [file, file.replace("\\", "/")]
    spellings += [_FORMULA_GUARD.sub("", name) for name in spellings]
    spellings += [os.fsdecode(name.encode()) for name in spellings]  # in a locale without UTF-8
    for name in spellings:
        for form in name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name):
            if os.path.isfile(path := os.path.join(folder, os.path.expanduser(form))):
                return str(Path(path))
    start = "" if os.path.isabs(file) else " Relative paths start in the table's folder."
    raise _MissingFileError(f"{origin}: {file}: no such file.{start} Mend the row or remove it.")


def _checked(label: str, origin: str) -> str:
    label = _FORMULA_GUARD.sub("", label)
    word = folded(label)
    if "\n" in label:
        raise InputError(f"{origin}: the label runs over several lines. Close its quotation mark.")
    if word in (GOOD, BAD):
        return word
    is_slip = difflib.get_close_matches(word, [GOOD], cutoff=_LIKE_GOOD)
    if is_slip or _UNCLEAR.fullmatch(word) or "Cc" in map(unicodedata.category, word):
        raise InputError(
            f'{origin}: the label "{label}" does not say whether the image is good. Write good, '
            "bad, or a word for the kind of reject; an empty label leaves the row out."
        )
    return label
