"""The reader trusts a table's own columns, checks them against each other, and tries its hints."""

import datetime
import io

import numpy as np
import pytest
from typer.testing import CliRunner

import altjax as aj
from altjax.cli.app import app
from altjax.reading.read import layout_names

INF = np.inf


def read(text, **options):
    return aj.read(io.StringIO(text.replace(" / ", "\n")), **options)


def rows(text, **options):
    """As (lower, upper, count), with like rows added up."""
    data, found = read(text, **options), {}
    for *bounds, count in zip(data.lower, data.upper, data.count, strict=True):
        found[tuple(bounds)] = found.get(tuple(bounds), 0) + count
    return sorted((*bounds, count) for bounds, count in found.items())


@pytest.mark.parametrize(
    ("table", "total"),
    [
        ("Lot,Hours,Qty,Failed / A,1000,77,2 / B,1000,77,4", "Total,1000,154,6"),
        ("Lot,Hours,Qty,Failed / A,1000,77,2 / B,1000,77,4 / C,1000,70,3", ",,224,9"),
        ("Lot,Temp,Hours,Qty,Failed / A,85,500,70,2 / B,125,900,77,4", "Zusammen,210,1400,147,6"),
        ("Lot,168h,500h / A,2/77,1/75 / B,4/77,9/73", "All lots,6/154,10/148"),
        ("Lot,Hours,State,Qty / A,30,F,3 / B,90,S,7", "Summe,90,S,10"),
        ("Unit,Hours,Status / a,10,F / b,20,F / c,60,S", "Mean,30,"),
    ],
)
def test_a_row_of_totals_holds_no_units(table, total):
    assert rows(f"{table} / {total}") == rows(table)
    assert "Skipped as a total" in str(read(f"{table} / {total}"))


def test_subtotals_and_a_grand_total():
    text = "Lot,Hours,State,Qty / A,30,F,3 / Total,30,S,3 / B,90,S,7 / Total,90,S,7 / Total,90,S,10"
    assert rows(text) == [(30, 30, 3), (90, INF, 7)]


def test_a_total_that_does_not_add_up_is_refused():
    with pytest.raises(aj.InputError, match=r"Row 4 .* labelled as a total, but none"):
        read("Lot,Hours,Qty,Failed / A,1000,77,2 / B,1000,77,4 / Total,,231,9")


def test_a_life_that_happens_to_be_a_sum_is_kept():
    assert rows("Hours,Status / 10,F / 20,F / 30,F") == [(10, 10, 1), (20, 20, 1), (30, 30, 1)]


@pytest.mark.parametrize("second", ["A", "a", "A ", " a"])
def test_a_lot_is_one_lot_however_it_is_typed_and_its_oven_wanders(second):
    text = (
        f"Lot,Temp (C),Hours,On test,Failed / A,124.8,100,50,2 / {second},125.3,200,48,3 / "
        "B,150.2,100,20,5 / B,149.6,200,15,4"
    )
    data = read(text)
    assert data.count.sum() == 70
    assert set(data.column("temp_c")) == {125, 150}


def test_a_named_lot_column_decides_which_rows_belong_together():
    text = "Tray,Hours,On test,Failed / x,100,50,2 / x,200,48,1 / y,300,40,1 / y,400,39,2"
    assert read(text, columns={"lot": "Tray"}).count.sum() == 90


@pytest.mark.parametrize("header", ["Befund", "Notes", "Column3"])
def test_plain_words_are_the_status_under_any_header(header):
    text = f"Hours,{header} / 10,failed / 20,survived / 30,Failed"
    assert rows(text) == [(10, 10, 1), (20, INF, 1), (30, 30, 1)]


def test_serial_numbers_may_restart_in_each_lot():
    text = "Lot,Serial,Hours,Status / A,1,10,F / A,2,20,F / A,3,90,S / B,1,15,F / B,2,90,S"
    assert read(text).count.sum() == 5


def test_a_log_of_inspections_is_offered_and_gives_intervals():
    text = "SN,Hours,Status / a,168,Pass / a,500,Fail / b,168,Pass / b,500,Pass"
    with pytest.raises(aj.InputError, match=r'layout="log".*: 2 units, 1 failed'):
        read(text)
    assert rows(text, layout="log") == [(168, 500, 1), (500, INF, 1)]


@pytest.mark.parametrize("end", ["2025-01-31", datetime.date(2025, 1, 31)])
def test_one_end_date_serves_all_units_still_running(end):
    text = "Installed,Failed on / 2025-01-01,2025-01-11 / 2025-01-21, / 2025-01-01,"
    assert rows(text, end=end) == [(10, 10, 1), (10, INF, 1), (30, INF, 1)]


@pytest.mark.parametrize(
    ("text", "end", "words"),
    [
        (
            "Installed,Failed on / 2025-01-01,2025-03-11 / 2025-01-21,",
            "2025-02-01",
            "after the end",
        ),
        ("Installed,Failed on / 2025-01-01,2025-03-11 / 2025-01-21,", 1000, "Give a date"),
        ("Hours,Sample size / 510,40 / 730,40 / 880,40", 800, "after the end"),
        ("Hours,Sample size / 510,40 / 730,40 / 880,40", "soon", "Give a plain number"),
    ],
)
def test_an_end_that_does_not_fit_the_table_is_refused(text, end, words):
    with pytest.raises(aj.InputError, match=words):
        read(text, end=end)


def test_an_end_that_no_unit_needs_is_not_dropped_in_silence():
    with pytest.warns(aj.AltjaxWarning, match="not used: every unit has its own time"):
        read("Hours,Status / 10,F / 20,S", end=1000)


@pytest.mark.parametrize(("order", "days"), [("dmy", [31, 61]), ("mdy", [1, 2])])
def test_dates_that_can_be_read_in_two_ways_get_a_question(order, days):
    text = "Start date,End date / 03/03/2025,03/04/2025 / 03/03/2025,03/05/2025"
    with pytest.raises(aj.InputError, match=f'date_order="{order}"'):
        read(text)
    assert read(text, date_order=order).lower.tolist() == days


@pytest.mark.parametrize(
    "header", ["Entry", "TruncTime", "Left truncation", "ltrunc", "Age at entry", "Truncated at"]
)
def test_left_truncation_under_its_usual_headers(header):
    assert read(f"Age,Status,{header} / 14,F,12 / 30,S,5").entry.tolist() == [12, 5]


def test_each_row_may_be_truncated_on_either_side():
    data = read("Hours,TruncTime,TruncType / 14,12,Left / 30,50,Right / 20,,None")
    assert (data.entry.tolist(), data.right_truncation.tolist()) == ([12, 0, 0], [INF, 50, INF])


def test_a_table_that_no_reading_fits_gets_no_hint():
    with pytest.raises(aj.InputError) as refusal:
        read("Serial,Colour,Temp (C) / 1,red,85 / 2,blue,85 / 3,red,125")
    assert not refusal.value.advice
    assert "'Serial', 'Colour', 'Temp (C)'" in str(refusal.value)


def test_no_hint_drops_a_row_that_holds_units():
    with pytest.raises(aj.InputError) as refusal:
        read("Start,End,Count / 0,250,3 / 250,500,7 / 500,later maybe,60")
    assert "skip" not in str(refusal.value)


@pytest.mark.parametrize("name", layout_names())
def test_each_layout_is_described_wherever_layouts_are_listed(name, request):
    manual = request.config.rootpath / "docs" / "reference" / "data-files.md"
    assert f'`"{name}"`' in aj.read.__doc__
    assert f"| `{name}` |" in manual.read_text(encoding="utf-8")
    assert f"{name} (" in " ".join(CliRunner().invoke(app, ["read", "--help"]).stdout.split())
