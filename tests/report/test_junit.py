from xml.etree import ElementTree

from imgtest.report.junit import save_junit


def test_a_case_for_each_file(make_lot, tmp_path):
    save_junit(tmp_path / "r.xml", make_lot([("a", "pass"), ("b", "fail"), ("c", "error")]))
    root = ElementTree.parse(tmp_path / "r.xml").getroot()
    (suite,) = root.findall("testsuite")
    for element in (root, suite):
        assert [element.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    passed, failed, error = suite
    assert [(case.get("classname"), case.get("name")) for case in suite] == [
        ("imgtest", name) for name in "abc"
    ]
    assert all(set(case.attrib) == {"classname", "name", "time"} for case in suite)  # for Jenkins
    assert passed.find("failure") is passed.find("error") is None
    assert "% darker" in failed.find("failure").get("message")
    assert failed.findtext("failure").splitlines()[-1].split()[:6] == [
        "1",
        "spot",
        "20",
        "10",
        "8",
        "6",
    ]
    assert error.find("error").get("message") == error.findtext("error") == "c is damaged."


def test_any_name_gives_well_formed_xml(make_lot, tmp_path):
    name = "<a b=\"'>&]]>ä\x00\x1b\udcff\uffff\n"
    save_junit(tmp_path / "r.xml", make_lot([(name, "fail"), (name, "error")]))
    cases = ElementTree.parse(tmp_path / "r.xml").findall(".//testcase")
    assert {case.get("name") for case in cases} == {"<a b=\"'>&]]>ä" + r"\x00\x1b\udcff\uffff\n"}
