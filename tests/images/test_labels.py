from pathlib import Path

import numpy as np
import pytest

from imgtest import InputError
from imgtest.images.labels import gather_examples

FILES = ("ok/1.png", "ok/prüfung 2.png", "box/3.png", "box/crack/4.png", "box/crack/night/5.png")
EXPECTED = {"ok/1.png": "good", "ok/prüfung 2.png": "good", "box/3.png": "crack"}
TABLE = "file,label\nok/1.png,good\nok/prüfung 2.png,good\nbox/3.png,crack\n"


@pytest.fixture(autouse=True)
def files():
    for name in (*FILES, "=6.png"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def labels(*arguments, **options):
    found = gather_examples(*arguments, **options)
    return {Path(each.name).as_posix(): each.label for each in (*found.good, *found.bad)}


def table(text, encoding="utf-8", name="labels.csv"):
    Path(name).write_bytes(text.encode(encoding))
    return name


@pytest.mark.parametrize("bad", ["box", ["box/3.png", "box/*/**"]])
def test_subfolders_name_kinds(bad):
    assert list(labels("ok", bad).values()) == ["good", "good", "bad", "crack", "crack"]


def test_a_mapping_names_kinds_and_a_stack_is_several_rejects():
    found = gather_examples(bad={"Dent": np.ones((2, 9, 9)), "dent": "box/crack"})
    assert [each.kind for each in found.bad] == ["Dent"] * 4
    assert (found.bad[1].name, found.bad[1].image.shape) == ("bad['Dent'][1]", (9, 9))


def test_a_folder_called_good_is_no_kind_of_reject():
    Path("ok").rename("box/Good")
    assert list(labels("box/Good", "box").values()) == ["good", "good", "bad", "crack", "crack"]
    with pytest.raises(InputError, match="Good lies among the rejects"):
        labels(None, "box")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((TABLE, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman")),
        ("sep=;\r\nLot 7, night;\r\n;\r\n" + TABLE.replace(",", "; ") + ";\r\n", "cp850"),
        (TABLE.replace(",", "\t").replace("\n", "\r").replace("/", "\\"), "utf-8"),
        (TABLE.replace("good", '"Good "').replace("file,label", "FILE, Label"), "utf-8"),
        ("".join(f"x,{line}\n" for line in TABLE.replace("file", "input").split("\n")), "utf-8"),
        (TABLE.replace("ü", "u\u0308") + "\ufefffile,label\nbox/3.png,bad\n", "utf-8"),
    ],
)
def test_a_table_as_spreadsheets_save_it(text, encoding):
    assert labels(labels=table(text, encoding)) == EXPECTED


def test_paths_start_in_the_folder_of_the_table():
    name = table("label,file\nbad,3.png\n", name="box/labels.csv")
    guarded = table("file,label\n'=6.png,good\nok/1.png,\n")
    assert labels(labels=[name, guarded]) == {"box/3.png": "bad", "=6.png": "good"}
    assert "row 3 has no label" in gather_examples(labels=guarded).notices[0].message


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("ok/9.png,good", "row 5: ok/9.png: no such file"),
        ("./ok/1.png,bad", 'row 5 calls ok.1.png "bad", but labels.csv, row 2 calls it "good"'),
        ("box/3.png,dent", 'row 5 calls box.3.png "dent", but labels.csv, row 4'),
        (",good", "row 5 has the label"),
        ('=6.png,"dent\nok/1.png,good', "row 5: the label runs over several lines"),
        *((f"=6.png,{word}", "row 5: the label") for word in ("OK", "goood", "1", "?", "good?")),
    ],
)
def test_a_wrong_row_is_named(row, message):
    with pytest.raises(InputError, match=message):
        labels(labels=table(f"{TABLE}{row}\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\n", "no header"), ("file,label\n", "labels no file"), ("PK\3\4", "is a workbook")],
)
def test_what_is_no_table_of_labels(text, message):
    with pytest.raises(InputError, match=message):
        labels(labels=table(text))


def test_a_table_may_not_contradict_a_folder():
    with pytest.raises(InputError, match=r"row 4 calls .* but --good box calls it"):
        labels("box", labels=table(TABLE))
