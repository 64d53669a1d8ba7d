"""Each layout, and the evidence that tells one from another."""

import datetime
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt

import altjax as aj

INF = np.inf


def rows(source, **options):
    """As (lower, upper, count), with like rows added up."""
    data = aj.read(io.StringIO(source) if isinstance(source, str) else source, **options)
    found = {}
    for *bounds, count in zip(data.lower, data.upper, data.count, strict=True):
        found[tuple(bounds)] = found.get(tuple(bounds), 0) + count
    return sorted((*bounds, count) for bounds, count in found.items())


FOLLOWED = [(0, 100, 2), (100, 200, 3), (200, 400, 4), (400, INF, 41)]
WITH_REMOVAL = [(0, 100, 2), (100, 200, 3), (200, 400, 4), (200, INF, 5), (400, INF, 36)]


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("Hours,Qty,Failed\n100,50,2\n200,48,3\n400,45,4", {}, FOLLOWED),
        ("Hours,Qty,New failures\n100,50,2\n200,48,3\n400,40,4", {}, WITH_REMOVAL),
        (
            "Hours,Qty,Failed\n100,50,2\n200,48,3\n300,40,0\n400,40,4",
            {},
            [*WITH_REMOVAL[:2], (200, INF, 5), (300, 400, 4), (400, INF, 36)],
        ),
        ("Hours,Qty,Failed\n100,50,2\n200,48,5\n400,45,9", {}, FOLLOWED),
        ("Hours,On test,Failed\n100,48,2\n200,45,3\n400,41,4", {}, FOLLOWED),
        ("Hours,Rejects,Passed\n100,2,48\n200,3,45\n400,4,41", {}, FOLLOWED),
        ("Hours,Qty,Cum. failures\n100,50,2\n200,50,5\n400,50,9", {}, FOLLOWED),
        ("Hours,Qty,Failed\n100,50,2\n200,50,3\n400,50,4", {"layout": "readouts"}, FOLLOWED),
        ("Readout,Failed,Removed\n100,2,0\n200,3,5\n400,4,36", {}, WITH_REMOVAL),
        (
            "From,To,At risk,Failed,Withdrawn\n0,100,50,2,0\n100,200,48,3,5\n200,400,40,4,0",
            {},
            WITH_REMOVAL,
        ),
        ("Lot,100h,200h,400h\nA,2/50,3/48,4/45", {}, FOLLOWED),
        ("Lot,Qty,100,200,400\nA,50,2,5,9", {"layout": "cumulative"}, FOLLOWED),
        ("Step,Hours,Qty,Failed\n1,100,50,2\n2,200,48,3\n3,400,45,4", {}, FOLLOWED),
        (
            "t,a,b\n100,50,2\n200,48,3\n400,45,4",
            {"columns": {"on_test": "a", "failures": "b"}},
            FOLLOWED,
        ),
        ("Start,End,Frequency\n*,100,2\n100,200,3\n200,400,4\n400,*,41", {}, FOLLOWED),
        ("xl,xr,c,n\n100,100,-1,2\n100,200,2,3\n200,400,2,4\n400,400,1,41", {}, FOLLOWED),
        (
            "Number in State,Last Inspected,State F or S,State End Time\n"
            "2,0,F,100\n3,100,F,200\n4,200,F,400\n41,200,S,400",
            {},
            FOLLOWED,
        ),
    ],
)
def test_inspections(text, options, wanted):
    assert rows(text, **options) == wanted


TIMED = [(310, 310, 1), (540, 540, 1), (1000, INF, 2)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Failures,Suspensions\n310,1000\n540,1000", {}),
        ("Failure time,Suspension time\n310,\n540,\n,1000\n,1000", {}),
        (
            "failures,number of failures,right censored,number of right censored\n"
            "310,1,1000,2\n540,1,,",
            {},
        ),
        ("x,c,n\n310,0,1\n540,0,1\n1000,1,2", {}),
        ("Time,Censor,Freq\n310,0,1\n540,0,1\n1000,1,2", {}),
        ("Time,Censor\n310,1\n540,1\n1000,0\n1000,0", {}),
        ("Hours,Failed\n310,x\n540,X\n1000,\n1000,", {}),
        ("Hours,Status\n310,\n540,\n1000,x\n1000,x", {}),
        ("Hours,Status\n310,Failed\n540,F\n1000,\n1000,", {}),
        ("Hours,Cause\n310,Crack\n540,Short\n1000,Still running\n1000,no failure", {}),
        (
            "Hours,Status\n310,Crack\n540,Short\n1000,fine\n1000,fine",
            {"censored": "fine", "failed": "*"},
        ),
        ('Life,Qty\n310 h,1\n540 hrs,1\n"1,000 h+",2', {}),
        ("Temp80,Cens80,Temp100,Cens100\n1000,C,310,F\n1000,C,540,F", {}),
        ("80,100\n1000+,310\n1000+,540", {"layout": "wide"}),
        (
            "Installed,Failed on,Last seen\n1 Jan 2024,6 Nov 2024,\n1 Jan 2024,24 Jun 2025,\n"
            "1 Jan 2024,,27 Sep 2026\n1 Jan 2024,,27 Sep 2026",
            {},
        ),
        (
            "Start,End,State,Qty\n01/03/2025 00:00,13/03/2025 22:00,F,1\n"
            "01/03/2025 00:00,23/03/2025 12:00,F,1\n01/03/2025 00:00,11/04/2025 16:00,S,2",
            {},
        ),
        (
            "Start time,End time,State,Qty\n08:00,13:10,F,1\n08:00,5:00 PM,F,1\n00:00,16:40,S,2",
            {"time_unit": "minutes"},
        ),
        ("Duration,State,Qty\n310:00:00,F,1\n540:00:00,F,1\n41 days 16:00:00,S,2", {}),
    ],
)
def test_timed_failures(text, options):
    assert rows(text, **options) == TIMED


def test_a_merged_condition_fills_its_readouts():
    text = "Temp,Hours,Qty,Failed\n85,100,20,0\n,200,20,2\n125,100,20,3\n,200,17,1"
    data = aj.read(io.StringIO(text))
    assert np.bincount(data.column("temp") == 125, data.count).tolist() == [20, 20]


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("Hours,Qty,Failed\n100,50,2\n200,50,3\n400,50,4", ["readouts", "cumulative", "groups"]),
        (
            "Temp,Hours,Qty,Failures\n125,1000,77,0\n150,1000,77,1",
            ["77 units|154 units, 1 failed", "--layout rows"],
        ),
        ("Start,End\n01/02/2025,03/04/2025\n01/02/2025,05/04/2025", ["dmy", "mdy"]),
        ("Nr,Ofen (°C),Dauer\n1,85,910\n2,85,1400\n3,125,120", ["time=Dauer"]),
        (
            "Ofen,von,bis\n85,0,100\n85,100,200\n125,100,200\n125,200,400",
            ["lower=von --column upper=bis"],
        ),
        ("Hours,Status\n310,defekt\n1000,heil\n1000,heil", ["--censored heil.* 1 failed"]),
        ("Hours,Status\n310,0\n540,0\n1000,1\n1000,1", ["--failed 0", "--failed 1"]),
    ],
)
def test_a_question_lists_the_readings_by_their_evidence(text, hints):
    with pytest.raises(aj.InputError) as asked:
        rows(text)
    lines = asked.value.on_the_command_line().splitlines()[1:]
    assert len(lines) == len(hints), lines
    for line, hint in zip(lines, hints, strict=True):
        assert pd.Series([line]).str.contains(hint).all(), line


def test_no_hint_offers_serial_numbers_or_a_stress_as_the_time():
    with pytest.raises(aj.InputError, match="None of them looks like times"):
        rows("Serial,Temp (C)\n101,85\n102,85\n103,125")


EXPONENTIAL = aj.Model(aj.Exponential())


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("column", "words"),
    [
        ({"Anzahl": [1, 2, 1, 30], "Status": list("FFFS")}, "number of units"),
        ({"Zustand": ["defekt", "heil", "defekt", "heil"]}, "could be the status"),
        ({"Qty": [20, 20, 20, 20], "Ausfall": [0, 2, 5, 9]}, "units that failed"),
        ({"Status": list("FFFF"), "Remarks": ["", "", "", "test stopped"]}, "words for a survivor"),
    ],
)
def test_an_unused_column_that_could_change_the_fit_warns(make, column, words):
    with pytest.warns(aj.AltjaxWarning, match=words):
        aj.fit(EXPONENTIAL, make({"Hours": [5.0, 7.0, 9.0, 12.0]} | column))


def test_a_column_stays_quiet_if_it_is_used_or_is_plainly_no_count_or_status():
    quiet = {"SN": [7, 3, 9, 4], "Remarks": ["crack", "", "crack", ""], "Lot": [1, 2, 1, 2]}
    table = {"Hours": [5, 7, 9, 12], "Oven": [1, 2, 2, 3]} | quiet
    fit = aj.fit(aj.Model(aj.Exponential(), aj.LogLinear("Oven"), use={"Oven": 0}), table)
    assert "Columns not used: 'SN', 'Remarks', 'Lot'" in repr(fit)
    aj.fit(EXPONENTIAL, aj.read(table, columns={"count": None, "event": None}))


def test_a_tie_at_the_longest_time_is_evidence_of_survivors():
    with pytest.warns(aj.AltjaxWarning, match="3 units share the longest time"):
        rows("Hours\n310\n540\n1000\n1000\n1000")
    with pytest.warns(aj.AltjaxWarning, match="marks the rows at the longest time"):
        aj.fit(EXPONENTIAL, {"Hours": [3, 5, 9, 9], "Notes": ["a", "b", "fin", "fin"]})


LIVES = [["Hours", "Status"], [310, "F"], [540, "F"], [1000, "S"], [1000, "S"]]


def test_an_old_excel_workbook():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Lives")
    for (row, column), _ in np.ndenumerate(LIVES):
        sheet.write(row, column, LIVES[row][column])
    book.save(saved := io.BytesIO())
    assert rows(io.BytesIO(saved.getvalue())) == TIMED


def test_an_error_in_an_old_excel_workbook_does_not_pass_for_a_survivor():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Lives")
    for row, cells in enumerate([["lower", "upper"], [1, 2], [3], [2, 4]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(saved := io.BytesIO())
    with pytest.raises(aj.InputError, match="not a number"):
        rows(io.BytesIO(saved.getvalue()))


def ods(table, repeats=1):
    def cell(value):
        kind = f'"float" office:value="{value}"' if isinstance(value, int) else '"string"'
        marks = ' calcext:value-type="error"' * (value == "#DIV/0!")
        marks += ' table:number-rows-spanned="2"' * (value == "Suspended, both")
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}{marks}>{text}</table:table-cell>"

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        f"{''.join(map(cell, row))}</table:table-row>"
        for row in table
    )
    names = " ".join(
        f'xmlns:{each}="urn:{each}"' for each in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        sheet = f'<table:table table:name="Lives">{body}</table:table>'
        archive.writestr(
            "content.xml", f"<office:document-content {names}>{sheet}</office:document-content>"
        )
    return io.BytesIO(saved.getvalue())


def test_an_open_document_workbook_is_read_and_measured():
    assert rows(ods(LIVES)) == TIMED
    merged = [["Hours", "Failure mode"], [5, "crack"], [8, "Suspended, both"], [9, ""]]
    assert aj.read(ods(merged)).column("Failure mode")[-1] == "Suspended, both"
    with pytest.raises(aj.InputError, match="not a number"):
        rows(ods([["lower", "upper"], [1, 2], [3, "#DIV/0!"], [2, 4]]))
    with pytest.raises(aj.InputError, match="which is the limit"):
        rows(ods(LIVES, repeats=10**9))


def test_odd_cells_in_an_unused_column_do_not_stop_the_reading():
    assert rows(pl.DataFrame({"time": [1, 2], "trace": [[1, 2], [3, 4]]})) == [(1, 1, 1), (2, 2, 1)]
    book = openpyxl.Workbook()
    for row in LIVES:
        book.active.append([*row, "Soak" if row is LIVES[0] else datetime.timedelta(hours=2)])
    book.active["C3"] = 1e10
    book.active["C3"].number_format = "[h]:mm:ss"
    book.save(saved := io.BytesIO())
    assert rows(io.BytesIO(saved.getvalue())) == TIMED


def test_text_that_no_font_can_draw_is_reported():
    from matplotlib.figure import Figure

    from altjax.plot.canvas import finish

    with pytest.warns(aj.AltjaxWarning, match="No installed font"):
        finish(Figure().subplots(), "\U00030000", "", "")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Matplotlib's own font lacks this letter, and another that it ships has it.
        finish(ax := Figure().subplots(), "\N{MATHEMATICAL SCRIPT CAPITAL A}", "", "")
        ax.figure.savefig(io.BytesIO(), format="png")


@pytest.mark.parametrize("first", ["85.0", "８５"])
def test_the_spelling_of_a_level_does_not_split_a_lot(first):
    text = f"Temp,Lot,Hours,Qty,Failed\n{first},a,100,50,2\n85,A,200,48,3\n85,A,400,45,4"
    assert rows(text) == FOLLOWED


@pytest.mark.parametrize("first", ["", "8S5"])
def test_a_lost_condition_does_not_split_a_lot(first):
    with pytest.raises(aj.InputError, match=r"row 2 .* column 'Temp'"):
        rows(f"Temp,Hours,Qty,Failed\n{first},100,50,2\n85,200,48,3\n85,400,45,4")


def test_an_empty_column_of_modes_makes_no_survivors():
    assert rows("Hours,Failure mode\n10,\n20,\n35,") == [(10, 10, 1), (20, 20, 1), (35, 35, 1)]


def test_a_spreadsheets_day_numbers_are_dates():
    text = "Start date,End date,Status\n45000,45010,F\n45002,45030,F\n45002,45042,S"
    assert rows(text) == [(10, 10, 1), (28, 28, 1), (40, INF, 1)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Hours,Result\n100,2/50\n200,3/48\n400,4/45", {}),
        ("Lot,100h,200h,400h\nA,50/2,48/3,45/4", {}),
        ("Lot,100h,200h,400h\nA,48/50,45/48,41/45", {"columns": {"survivors": "100h"}}),
        (
            "Hours,Qty in,Qty out\n100,50,48\n200,48,45\n400,45,41",
            {"columns": {"survivors": "Qty out"}},
        ),
        ("Hours,Tested,Passed\n100,50,48\n200,48,45\n400,45,41", {}),
        ("Lot,Qty,100h,200h,400h,Total\nA,50,2,3,4,9", {"layout": "readouts"}),
    ],
)
def test_other_ways_to_count_at_readouts(text, options):
    assert rows(text, **options) == FOLLOWED


def test_removals_beside_a_sample_size_that_never_changes():
    text = "Hours,Sample size,Failed,Removed\n100,50,2,0\n200,50,3,5\n400,50,4,0"
    assert rows(text, layout="readouts") == WITH_REMOVAL


def test_a_column_of_readouts_for_each_level():
    data = aj.read(io.StringIO("Hours,125 C,150 C\n100,2/50,4/40\n200,3/48,9/36\n400,4/45,"))
    is_hot, failed = data.column("temp_c") == 150, np.isfinite(data.upper)
    assert np.bincount(is_hot, data.count).tolist() == [50, 40]
    assert np.bincount(is_hot, data.count * failed).tolist() == [9, 13]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("failures,failure_stresses,right_censored,right_censored_stresses", "stresses"),
        ("Failures,Failure temp,Suspensions,Suspension temp", "temp"),
        ("Failures,Temp,Suspensions,Temp", "Temp"),
        ("Time Failed,Temp,Time Suspended,Temp.1", "Temp"),
    ],
)
def test_each_list_keeps_its_own_stresses(header, name):
    data = aj.read(io.StringIO(f"{header}\n100,125,1000,85\n200,125,1000,105\n700,105,,"))
    assert data.lower.tolist() == [100, 200, 700, 1000, 1000]
    assert data.column(name).tolist() == [125, 125, 105, 85, 105]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hours,Failure mode\n21,crack\n34,open\n99,Ende\n99,Ende", 'censored="Ende"'),
        ("Hours,125 C,150 C\n168,2,4\n500,3,9\n1000,5,15", "units on test are not given"),
        ("Temp,168h,500h\n125,2,3\n150,4,9", "no one column gives the units"),
        ("Temp,Qty,168h,500h\n125,77,0,1\n175,77,,", "no readout"),
        ("Temp,168h,500h\n125,75/77,72/75\n150,73/77,64/73", "survivors: 154 units, 18 failed"),
        ("Hours,Qty in,Qty out\n168,77,75\n500,75,72", "survivors: 77 units, 5 failed"),
        ("Time,Unit,Status\n30,min,F\n2,h,F\n2,days,S", "Convert the times"),
        ("Hours,Qty,% failed\n168,50,4\n500,50,10\n1000,50,20", "a count or a fraction"),
        ("Hours,Failures\n168,2\n500,3\n1000,5", "a count or a fraction"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(text, words):
    with pytest.raises(aj.InputError, match=words):
        rows(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hours,Failure mode\n21,crack\n34,stopped\n99,open", "Every row is read as a failure"),
        ("Temp,Qty,168h,500h\n125,77,1,\n150,77,4,2", "no cell is 0"),
        ("Hours,Qty,Failures,Drift\n168,77,1,1\n500,75,2,1\n1000,72,3,2", "'Drift' is not used"),
        ("Temp,Hours,Tested,Failed,Drift\n85,99,20,2,0\n125,99,20,5,3", "'Drift' is not used"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*names several failure modes")
def test_a_table_that_may_be_misread_warns(text, words):
    with pytest.warns(aj.AltjaxWarning, match=words):
        aj.fit(aj.Model(aj.Exponential()), aj.read(io.StringIO(text)))


def test_dates_written_as_one_number():
    text = "Start,End,Status\n20250101,20250111,F\n20250125,20250222,F\n20250101,20250210,S"
    assert rows(text) == [(10, 10, 1), (28, 28, 1), (40, INF, 1)]


def test_durations_in_a_frame():
    frame = pd.DataFrame({"Duration": pd.to_timedelta([212.5, 900], unit="h"), "Status": [1, 0]})
    assert rows(frame.astype({"Duration": "m8[ns]"})) == [(212.5, 212.5, 1), (900, INF, 1)]


def test_a_merged_status_holds_for_each_of_its_rows():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("Hours", "Status"), (20,), (50,), (99, "Suspended"), (99,), (99,)]:
        book.active.append(row)
    book.active.merge_cells("B4:B6")
    book.save(file)
    assert rows(io.BytesIO(file.getvalue())) == [(20, 20, 1), (50, 50, 1), (99, INF, 3)]
