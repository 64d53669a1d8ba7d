import io
import subprocess
import sys

import numpy as np
import pytest

import altjax as aj
from altjax.limits import IN_A_FILE

CLEAN = "time,event,count,Temp (°C)\n1298.5,1,1,40\n5000,0,1200,60.5\n"


def read(text, **options):
    return aj.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def assert_clean(data):
    assert (data.lower.tolist(), data.upper.tolist()) == ([1298.5, 5000], [1298.5, np.inf])
    assert (data.count.tolist(), data.column("temp_c").tolist()) == ([1, 1200], [40, 60.5])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
def test_encodings(encoding):
    data = read(CLEAN.encode(encoding))
    assert_clean(data)
    assert list(data.stress) == ["Temp (°C)"]


def test_a_guessed_code_page_is_noted_and_can_be_named():
    raw = "time,lot\n5,опытная партия\n".encode("cp1251")
    assert "a guess" in read(raw).notes[0]
    assert read(raw, encoding="cp1251").column("lot").tolist() == ["опытная партия"]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("1298.5", "１２９８．５"),
        "```\n" + CLEAN + "```\n",
        "sep=;\nHours;Status;Qty;Celsius\n1.298,5;F;1;40\n5.000;S;1.200;60,5\n",
        "Hours\tQty\tCelsius\n1 298,5\t1\t40\n5\u00a0000 +\t1\u202f200\t60,5\n",
        'Hours,Failed,Qty,TempC\n"1,298.5",TRUE,1,40\n"5,000",FALSE,"1,200",60.5\n',
        "Time to failure  Status     Qty   Temp\n1298.5  Failed  1  40\n5e3  Right  1200  60.5\n",
        "Time,Status,Qty,Temp\nh,,,°C\n1298.5,F,1,40\n5000,S,1200,60.5\n",
        "Oven 3, spring run\nTest time,5000\n\n" + CLEAN + "\nChecked by QA\n",
        'time,event,count,temp,note\n1298.5,1,1,40,"two\nlines, here"\n5000,0,1200,60.5\n',
    ],
)
def test_layouts(text):
    assert_clean(read(text))


def test_every_skipped_row_is_noted():
    text = "Oven 3\ntime,x\n1,1\n\n# door opened\ntime,x\n2,1\nTotal,2\n\nSigned\n"
    assert "Skipped as a total or summary of other rows: row 8." in read(text).notes
    notes = "\n".join(read(text, skip_rows=8).notes)
    for part in ("row 1, above", "rows 4, 9", "comment: row 5", "header: row 6", "asked: row 8"):
        assert part in notes
    assert "row 10, below the table: 'Signed'" in notes


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [('time,x\n"1,234",5\n', 1234, 1.234), ("time;x\n1.234;5\n", 1.234, 1234)],
)
def test_a_number_with_two_readings_is_not_guessed(text, point, comma):
    with pytest.raises(aj.InputError, match=r"row 2 .*'time'.*--decimal"):
        read(text)
    assert [read(text, decimal=mark).lower[0] for mark in ".,"] == [point, comma]


def test_an_unused_column_neither_stops_nor_sways_the_reading():
    data = read('time,cost,note\n1.234,"1,234",\n2.345,7,cracked\n')
    assert data.lower.tolist() == [1.234, 2.345]
    with pytest.raises(aj.InputError, match=r"row 2 .*'cost'.*--decimal"):
        data.column("cost")


def test_one_column_and_no_header():
    assert read("Failure time\n1,5\n2,5+\n").upper.tolist() == [1.5, np.inf]
    with pytest.raises(aj.InputError, match="column 1"):
        read("5,40\n6,50\n")
    assert read("5,40\n6,50\n", columns={"time": "column 1"}).lower.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("time,event\n", {}, "no rows of data"),
        ("Title\n\ntime,event\n1,1\n-2,1\n", {}, "row 5 of the input, column 'time' is -2"),
        ("time,event\nx,1\ny,1\n3,1\n", {}, "row 2 .*'x'"),
        ("time,event\n1_000,1\n", {}, "not a number"),
        ("time,event\n10³,1\n", {}, "not a number"),
        ("time,x\nx,1\n2,1\ntime,x\n3,1\n", {}, "row 2 .*'x'"),
        ("time,lot\n1,éèà\n2,".encode() + b"\xff\n", {}, "row 3 holds the byte 0xff"),
        ("time,event\n5+,1\n", {}, r"\+ after"),
        ("time,x\n5,1\n1,234,1\n", {}, "Row 3 .*3 cells"),
        ("lower upper count\n1 2 3\n4 5\n", {}, "Write NA"),
        ("lower,upper\n1,2\n3,#REF!\n", {}, "'#REF!'"),
        ("time;x\n1,5;1\n2,5;1\n3.5;1\n", {}, "row 4 .*decimal comma"),
        ('time,note\n1,"\n2,b\n3,"\n4,c\n', {}, "Row 2 .*opens a quote"),
        ("time,time\n1,2\n", {}, "could be"),
        ("a,b\n1,2\n", {}, "--column time=a"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + b"x" * 99, {}, "nor an xlsx"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"encoding": "ascii"}, "not ascii"),
        (CLEAN, {"decimal": ";"}, "decimal is ';'"),
        (CLEAN, {"delimiter": "tabs"}, "delimiter is 'tabs'"),
        (CLEAN, {"sheet": 1}, "no sheets"),
        (CLEAN, {"skip_rows": [9]}, "no such row"),
    ],
)
def test_bad_files(text, options, message):
    with pytest.raises(aj.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize("what", ["bytes", "rows", "columns", "cells"])
def test_limits(what, monkeypatch):
    monkeypatch.setitem(IN_A_FILE, what, 2)
    with pytest.raises(aj.InputError, match=f"more than 2 {what}"):
        read(CLEAN)


def test_a_missing_file(tmp_path):
    with pytest.raises(aj.InputError, match=r"Cannot read .*absent\.csv"):
        aj.read(tmp_path / "absent.csv")


def test_clean_standard_input_needs_no_heavy_import():
    script = (
        "import sys, altjax; print(len(altjax.read('-')), "
        "{'pandas', 'scipy', 'charset_normalizer', 'python_calamine'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], input=CLEAN.encode(), capture_output=True)
    assert run.stdout.strip() == b"2 set()", run.stderr
