"""One simulated test, written in each layout under random headers: never silent and wrong."""

import ast
import datetime
import io
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import altjax as aj

MODEL = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 55})
NAMES = {
    "time": ["Hours", "Time (h)", "TTF", "Life", "Zeit", "Duree", "qzv"],
    "event": [
        "Status",
        "Event",
        "Failed",
        "State",
        "Result",
        "Censor",
        "Remarks",
        "Zustand",
        "wkx",
    ],
    "count": ["Qty", "Count", "N", "Freq", "Weight", "number of events", "Anzahl", "jfp"],
    "failures": ["Failures", "Failed", "No. failed", "Rejects", "Ausfaelle", "bmr"],
    "survivors": ["Suspensions", "Censored", "Removed", "Survivors", "Rest", "hgd"],
    "on_test": ["Qty", "On test", "Inspected", "Sample size", "At risk", "Bestand", "lwt"],
}
CODES = [
    *[("F", "S"), ("Failed", "Censored"), ("broken", "runout"), ("Crack", ""), ("x", "")],
    *[("", "suspended"), ("defekt", "heil"), ("kq", "vz"), (2, 1), (1, 0), (0, 1)],
]


class Test:
    """Two temperatures, whole days, and at times a removal before the end."""

    __test__ = False

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.temp = np.repeat([85, 125], random.integers(12, 40, 2))
        life = np.ceil(np.where(self.temp == 85, 110, 45) * random.weibull(1.5, len(self.temp)))
        stop = np.where(random.uniform(size=len(life)) < random.choice([0, 0.15]), 40, 80)
        self.failed, self.time = life <= stop, np.minimum(life, stop).astype(int)
        self.readouts = np.array([0, 20, 40, 60, 80])

    def name(self, role):
        return str(self.random.choice(NAMES[role]))

    def status(self, header, failed):
        # A header that says so outright is believed, as it must be.
        pairs = CODES[:5] if header == "Failed" else CODES[:-1] if header == "Event" else CODES
        codes = pairs[self.random.integers(len(pairs))]
        return [codes[0] if each else codes[1] for each in failed]

    def timed(self):
        return Counter(
            zip(self.temp, self.time, np.where(self.failed, self.time, np.inf), strict=True)
        )

    def inspected(self):
        place = np.searchsorted(self.readouts, self.time)
        lower = np.where(self.failed, self.readouts[place - 1], self.time)
        upper = np.where(self.failed, self.readouts[place], np.inf)
        return Counter(zip(self.temp, lower, upper, strict=True))

    def at_readouts(self):
        """Temperature, time, units entering, and new failures."""
        for temp in (85, 125):
            for since, time in zip(self.readouts, self.readouts[1:], strict=False):
                here = (self.temp == temp) & (self.time > since)
                if here.any():
                    yield temp, time, here.sum(), np.sum(here & self.failed & (self.time <= time))


def by_unit(test):
    event = test.name("event")
    table = {"Serial": 100 + np.arange(len(test.time)), test.name("time"): test.time}
    return table | {event: test.status(event, test.failed), "Temp (C)": test.temp}, test.timed()


def grouped(test):
    (temp, time, upper), count = zip(*test.timed(), strict=True), [*test.timed().values()]
    event = test.name("event")
    table = {test.name("time"): time, event: test.status(event, np.isfinite(upper))}
    return table | {test.name("count"): count, "Temp": [f"{each}C" for each in temp]}, test.timed()


def two_counts(test):
    temp, time = zip(*sorted({key[:2] for key in test.timed()}), strict=True)
    failures, survivors = (
        [test.timed()[x, t, np.inf if survived else t] for x, t in zip(temp, time, strict=True)]
        for survived in (False, True)
    )
    names = map(test.name, ("time", "failures", "survivors"))
    return dict(zip(names, (time, failures, survivors), strict=True)) | {
        "Temp (C)": temp
    }, test.timed()


def readouts(test):
    temp, time, entering, failures = map(np.array, zip(*test.at_readouts(), strict=True))
    if test.random.uniform() < 0.4:
        failures = pd.Series(failures).groupby(temp).cumsum().to_numpy()
    names = map(test.name, ("time", "on_test", "failures"))
    return {"Temp (C)": temp} | dict(
        zip(names, (time, entering, failures), strict=True)
    ), test.inspected()


def readout_columns(test):
    table = {"Temp (C)": [85, 125]} | {f"{time} d": ["", ""] for time in test.readouts[1:]}
    for temp, time, entering, failures in test.at_readouts():
        table[f"{time} d"][int(temp == 125)] = f"{failures}/{entering}"
    return table, test.inspected()


def seen_once(test):
    rows, truth = [], Counter()
    for temp in (85, 125):
        for time in test.readouts[1:]:
            units = test.random.choice([20, 20, 25])
            failures = test.random.binomial(units, -np.expm1(-time / (200 - temp)))
            rows.append((temp, time, units, failures))
            truth += Counter({(temp, 0, time): failures, (temp, time, np.inf): units - failures})
    names = [
        "Temp (C)",
        test.name("time"),
        test.random.choice(["Qty", "Inspected", "lwt"]),
        test.name("failures"),
    ]
    return dict(zip(map(str, names), zip(*rows, strict=True), strict=True)), truth


def lists(test):
    columns = (np.where(test.failed == each, test.time, np.nan) for each in (True, False))
    names = map(test.name, ("failures", "survivors"))
    return dict(zip(names, columns, strict=True)) | {"Temp (C)": test.temp}, test.timed()


def wide(test):
    cells = np.array([f"{t}{'+' * (not f)}" for t, f in zip(test.time, test.failed, strict=True)])
    form = test.random.choice(["{} C", "{}°C", "Temp {}", "T={}C"])
    table = {form.format(temp): pd.Series(cells[test.temp == temp]) for temp in (85, 125)}
    return table, test.timed()


def dates(test):
    form = test.random.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y"])
    begun = [
        datetime.date(2025, 3, 1) + datetime.timedelta(int(d))
        for d in test.random.integers(0, 9, len(test.time))
    ]
    ended = [day + datetime.timedelta(int(t)) for day, t in zip(begun, test.time, strict=True)]
    names = [("Start date", "End date"), ("Installed", "Removed"), ("von", "bis")][
        test.random.integers(3)
    ]
    table = {
        name: [f"{day:{form}}" for day in days]
        for name, days in zip(names, (begun, ended), strict=True)
    }
    event = test.name("event")
    return table | {event: test.status(event, test.failed), "Temp (C)": test.temp}, test.timed()


def xcn(test):
    (temp, time, upper), count = zip(*test.timed(), strict=True), [*test.timed().values()]
    return {"x": time, "c": np.isinf(upper).astype(int), "n": count, "Temp (C)": temp}, test.timed()


def outcome(text, truth, options):
    """Whether the table is read rightly, or what was said instead."""
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            data = aj.read(io.StringIO(text), **options)
            MODEL.adapted([data])
    except aj.InputError as error:
        return "asked", error
    found = Counter()
    for *row, count in zip(data.column("temp_c"), data.lower, data.upper, data.count, strict=True):
        found[tuple(row)] += count
    return ("right" if +found == +truth else "warned" if said else "SILENT AND WRONG"), None


def followed(text, truth, options, depth=0):
    """For a user who takes the hint with the right units and failures, or else the only one."""
    verdict, error = outcome(text, truth, options)
    totals = (
        f"{truth.total():,} units, {sum(n for row, n in truth.items() if row[2] < np.inf):,} failed"
    )
    hints = (
        re.findall(r"give (.*?) \(--.*?\) if (.*?)\.(?= Or give|$)", str(error))
        if depth < 4
        else []
    )
    fitting = [hint for hint, words in hints if totals in words]
    is_forced = len(hints) == 1 or not any(" units, " in words for _, words in hints)
    for hint in (fitting or [hint for hint, _ in hints if is_forced])[:1]:
        given = {
            each.arg: ast.literal_eval(each.value)
            for each in ast.parse(f"f({hint})").body[0].value.keywords
        }
        columns = options.get("columns", {}) | given.pop("columns", {})
        return followed(text, truth, options | given | {"columns": columns}, depth + 1)
    return verdict


LAYOUTS = [
    by_unit,
    grouped,
    two_counts,
    readouts,
    readout_columns,
    seen_once,
    lists,
    wide,
    dates,
    xcn,
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_read_is_silent_and_wrong_and_nor_is_one_that_follows_a_hint(layout):
    verdicts = Counter()
    for seed in range(60):
        table, truth = layout(Test(seed))
        text = pd.DataFrame(table).to_csv(index=False)
        verdict = followed(text, truth, {})
        assert verdict != "SILENT AND WRONG", (seed, text[:300])
        verdicts[verdict] += 1
    assert verdicts["right"] >= 20, verdicts
