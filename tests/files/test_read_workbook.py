import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

import altjax as aj
from altjax.limits import IN_A_FILE

LIVES = [["Oven 3"], [], [None, "Hours", "Failed"], [None, 1.234, True], [None, "7,5", False]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return io.BytesIO(saved.getvalue())


def test_the_only_table_is_found_and_stored_numbers_stay_as_they_are():
    data = aj.read(workbook(About=[["Spring run"]], Lives=LIVES, Blank=[]))
    assert (data.lower.tolist(), data.upper.tolist()) == ([1.234, 7.5], [1.234, np.inf])
    assert "sheet 'Lives' (not 'About', 'Blank')" in data.notes[0]


def test_several_tables_need_a_choice():
    sheets = {"Lives": LIVES, "Steps": [["Duration", "Volts"], [5, 2], [5, 3]]}
    with pytest.raises(aj.InputError, match='--sheet "Lives"'):
        aj.read(workbook(**sheets))
    with pytest.raises(aj.InputError, match="Unknown sheet"):
        aj.read(workbook(**sheets), sheet="Life")
    data = aj.read(workbook(**sheets), sheet=1, profile_sheet="steps")
    assert data.profiles["A"].start == (0, 5)


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A3+1", datetime.date(2024, 1, 2), True])
def test_a_cell_with_no_number_does_not_pass_for_a_survivor(cell):
    with pytest.raises(aj.InputError, match=r"row 3 .*'upper'.*not a number"):
        aj.read(workbook(Data=[["lower", "upper"], [1, 2], [3, cell], [4, 5]]))


def test_one_far_cell_is_refused_before_loading():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(saved := io.BytesIO())
    with pytest.raises(aj.InputError, match="cells, which is the limit"):
        aj.read(io.BytesIO(saved.getvalue()))


def test_a_small_file_that_unpacks_large_is_refused(monkeypatch):
    monkeypatch.setitem(IN_A_FILE, "bytes when unpacked", 1_000_000)
    file = workbook(Lives=LIVES)
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2_000_000)
    with pytest.raises(aj.InputError, match="when unpacked"):
        aj.read(io.BytesIO(file.getvalue()))


def test_a_damaged_workbook():
    with pytest.raises(aj.InputError, match="Save it again"):
        aj.read(io.BytesIO(workbook(Lives=LIVES).getvalue()[:900]))
