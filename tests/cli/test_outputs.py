import base64
import csv
import io
from html.parser import HTMLParser
from pathlib import Path

import pytest

from altjax.writing.spreadsheet import as_csv

GROUPS = "--dist exponential --stress group:factor --param scale=5 --param factor=3 --units 20"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.plots = set(), "", []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attributes = dict(attrs)
        assert "href" not in attributes
        if "src" in attributes:
            image = base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
            assert image.startswith(b"\x89PNG")
            self.plots.append(attributes["alt"].removesuffix(" plot"))

    def handle_data(self, data):
        self.text += data


def test_text_from_the_file_stays_text_in_the_terminal_and_the_page(run):
    level = "<script>$\\bad{$[/red]\x1b[2J"
    rows = [f"{time},{name}" for time, name in ((9, level), (7, level), (30, "b"), (20, "b"))]
    flags = "fit - --dist exponential --stress lot:factor --use lot=b --report fit.html --at"
    result = run(flags, f"lot={level}", "--quantile", 0.1, stdin="\n".join(["time,lot", *rows]))
    page, shown = Page("fit.html"), level.replace("\x1b", "\\x1b")
    assert shown in result.stdout
    assert shown in page.text
    assert "script" not in page.tags
    assert page.plots == [
        "probability",
        "life stress",
        "reliability",
        "residuals",
        "profile likelihood",
    ]
    assert result.stderr == ""


def test_errors_are_not_read_as_markup_or_obeyed_by_the_terminal(run):
    contents = "time,[/bold]\x1b[2J\n1,2\n"
    refused = run("fit - --stress volts:power --use volts=1", stdin=contents, code=2)
    assert "[/bold]\\x1b[2J" in refused.stderr


@pytest.mark.slow
def test_reports_of_a_plan_and_a_study_hold_their_tables_plots_and_warnings(run):
    run(f"plan partial {GROUPS} --fraction 0 --report plan.html")
    page = Page("plan.html")
    assert "Warning: This plan cannot estimate" in page.text
    assert page.plots == ["timeline"]
    run(f"simulate partial {GROUPS} --fraction 0.5 --replicates 300 --report study.html")
    page = Page("study.html")
    assert "table" in page.tags
    assert page.plots == ["sampling", "sampling"]


def test_a_spreadsheet_finds_no_formula_in_csv():
    texts = ["=1+1", "+1", "-A1", "@SUM(1)", " =1", "a;=1"]
    rows = [{"=name": text, "value": -1.5} for text in texts]
    header, *lines = csv.reader(io.StringIO(as_csv(rows)))
    assert header == ["'=name", "value"]
    assert [text for text, _ in lines] == ["'=1+1", "'+1", "'-A1", "'@SUM(1)", "' =1", "a;'=1"]
    assert {value for _, value in lines} == {"-1.5"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--save oven.csv", "overwrite an input"),
        ("--csv ./folder/../oven.csv", "overwrite an input"),
        ("--report link.html", "overwrite an input"),
        ("--save out --report out", "overwrite the file of --save"),
        ("--report folder", "not a plain file"),
        ("--save absent/fit.json", "writable folder"),
    ],
)
def test_an_output_never_replaces_an_input_or_another_output(run, oven, flags, words):
    Path("folder").mkdir()
    Path("link.html").symlink_to("oven.csv")
    before = Path("oven.csv").read_bytes()
    assert words in run(f"fit {oven} {flags}", code=2).stderr
    assert Path("oven.csv").read_bytes() == before


def test_an_unforeseen_fault_has_its_own_code_and_no_traceback(run, oven, monkeypatch):
    monkeypatch.setattr("altjax.cli.commands.fit.fit", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in run(f"fit {oven}", code=1).stderr
