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


CYCLES = "Specimen,Cycles / 1,12000 / 2,18500 / 3,22100 / 4,30400"


@pytest.mark.parametrize(
    "block",
    [
        "Mean,20750 / Std Dev,7670 / CV (%),37",
        "Avg.,20750 / Skewness,0.3 / n,4",
        "Min,12000 / Max,30400",
        "MTTF,20750 / B10,11500",
        "Beta,3.4 / Eta,23150",
        ",20750",
    ],
)
def test_a_block_of_statistics_holds_no_units(block):
    assert rows(f"{CYCLES} / {block}") == rows(CYCLES)


def test_an_unknown_label_among_serial_numbers_is_doubted():
    with pytest.warns(aj.AltjaxWarning, match="row 6 .*'Log mean'. It is read as a unit"):
        assert read(f"{CYCLES} / Log mean,19652").count.sum() == 5


@pytest.mark.parametrize(
    "text",
    [
        "Oil,Hours,Status / Shell,120,F / Total,340,F / Total,500,S / Shell,500,S",
        "Hours,Status,Damage / 120,F,partial / 340,F,partial / 460,F,total / 500,S,none",
        "Load,Hours / Low,900 / Mid,500 / Min,990 / Max,100",
    ],
)
def test_a_level_that_sounds_like_a_total_is_a_level(text):
    assert read(text).count.sum() == 4


def test_specimens_whose_names_sound_like_statistics_are_kept():
    with pytest.warns(aj.AltjaxWarning, match="It is read as a unit"):
        assert read(f"{CYCLES} / B9,14000 / B10,16000 / B11,9000").count.sum() == 7


def test_row_names_beside_one_column_are_not_thousands():
    assert read('"hours" / "1" 120 / "2" 340 / "3" 410').lower.tolist() == [120, 340, 410]


@pytest.mark.parametrize("header", ["Root cause", "Failure type", "Defect", "Failed component"])
def test_modes_under_other_headers_show_that_zero_means_failed(header):
    text = f"Hours,Status,{header} / 120,0,Crack / 250,1, / 340,0,Wear / 410,0,Crack"
    with pytest.raises(aj.InputError, match=r'failed="0".*4 units, 3 failed'):
        read(text)
    assert rows(text.replace(",1,", ",S,").replace(",0,", ",F,")) == rows(text, failed=0)


def test_words_beside_only_the_zeros_are_doubted_under_any_header():
    with pytest.warns(aj.AltjaxWarning, match=r'failed="0".*3 units, 2 failed'):
        read("Hours,Status,Befund / 120,0,Riss / 250,1, / 340,0,Bruch")


@pytest.mark.parametrize("levels", [(82, 88, 86), (0.4, -0.3, 0.1)])
def test_a_wandering_oven_makes_no_new_lot_without_a_lot_column(levels):
    text = "Temp,Hours,Failures,On test / {},168,1,40 / {},500,0,39 / {},1000,3,39".format(*levels)
    assert rows(text) == [(0, 168, 1), (500, 1000, 3), (1000, INF, 36)]
    assert set(read(text).column("Temp")) == {round(np.mean(levels))}


@pytest.mark.parametrize("codes", ["FP", ("NOK", "OK"), ("NG", "OK")])
def test_codes_for_pass_and_fail(codes):
    text = "Hours,Check / 120,{0} / 340,{0} / 410,{1}".format(*codes)
    assert rows(text) == [(120, 120, 1), (340, 340, 1), (410, INF, 1)]


def test_a_letter_among_the_modes_may_be_a_mode():
    text = "Hours,Failure mode / 120,O / 200,S / 340,S / 500,None"
    with pytest.raises(aj.InputError, match=r'failed="S".*3 failed.*censored="S".*1 failed'):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Hours,125 C (n=77),150 C (n=45) / 168,0,4 / 500,1,9 / 1000,0,6",
        "Hours,125 C,150 C / 168,0,4 / 500,1,9 / 1000,0,6 / Survivors,76,26",
        "Temp,168h,500h,1000h,Survivors / 125,0,1,0,76 / 150,4,9,6,26",
    ],
)
def test_a_grid_may_give_its_sizes_in_the_headers_or_by_its_survivors(text):
    assert rows(text) == [(0, 168, 4), (168, 500, 10), (500, 1000, 6), (1000, INF, 102)]
    assert set(read(text).column("temp")) == {125, 150}


def test_running_totals_beside_the_survivors_are_not_added_up():
    text = "Temp,168h,500h,Survivors / 125,1,3,7 / 150,4,9,1"
    with pytest.raises(aj.InputError, match=r'"readouts".*25 units.*"cumulative".*20 units'):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hours,85C/85%RH,110C/85%RH / 168,2,4 / 500,1,9", "units on test are not given"),
        ("Time,Volts,Time,Volts / ,20,26,30 / 148,20,34,30", "'Time' is missing"),
        ("Hours,Lot A,Lot B / 168,0,4 / 500,2,9", "units on test are not given"),
        ("Hours,100 C,130 C / Units,,30 / 168,0,4 / 500,2,9", "'100 C' is missing, but that lot"),
        ("Month,Shipped,Feb 2025,Mar 2025 / Jan 2025,80,3,5 / Fbr 2025,70,,2", "'Fbr 2025', which"),
        ("Serial,Hours,Status,Cost / a,120,F,25 / a,340,F,41 / a,800,S,0 / b,760,S,0", "repairs"),
        ("Stress (MPa),N,Runout / 300,81000,0 / 280,420000,0 / 250,2000000,1", '"time": "N"'),
        ("Hours at start,Hours at end,Status / 2,12,F / 0,15,F / 5,20,S", '"entry": "Hours at st'),
        ("Temp,Hours,Qty / 85,410,20 / 85,780,20 / 125,90,10 / 125,220,10", "30 units, 4 failed"),
    ],
)
def test_a_refusal_names_its_cause(text, words):
    with pytest.raises(aj.InputError, match=words):
        read(text)


def test_passes_and_failures_of_one_total_may_be_separate_groups():
    with pytest.warns(aj.AltjaxWarning, match=r'layout="groups".*60 units, 8 failed'):
        read("Age (months),Passed,Failed / 6,19,1 / 12,18,2 / 18,15,5")


def test_blocks_take_their_levels_from_the_row_above():
    data = read("85 C,,125 C, / Hours,Status,Hours,Status / 700,F,90,F / 900,S,140,F")
    assert data.column("temp_c").tolist() == [85, 85, 125, 125]


def test_spaces_in_headers_do_not_divide_a_csv_file():
    text = "Ship month,Shipped,Month 2,Month 3 / Month 1,100,3,4 / Month 2,120,,2"
    assert rows(text) == [(0, 1, 5), (1, 2, 4), (1, INF, 118), (2, INF, 93)]


def test_the_dates_of_sas_and_the_missing_values_of_jmp():
    assert rows("Start date,End date / 05JAN2024,15JAN2024") == [(10, 10, 1)]
    assert rows("Start,End / •,5 / 5,•") == [(0, 5, 1), (5, INF, 1)]


def test_groups_at_falling_stresses_are_not_one_lot_though_their_counts_chain():
    text = "Temp,Hours,Tested,Failed / 150,250,50,5 / 125,500,45,5 / 105,1000,40,1"
    assert read(text).count.sum() == 135
