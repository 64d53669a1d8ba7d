"""One simulated test, written in each layout. A writer gives the table and its true rows."""

import datetime
from collections import Counter

import numpy as np
import pandas as pd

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
USUAL = {"time": 4, "event": 9, "count": 2, "failures": 4, "survivors": 3, "on_test": 5}
"""How many of each role's names are enough to tell it, given plain words for the status."""
CODES = [
    *[("F", "S"), ("Failed", "Censored"), ("broken", "runout"), ("Crack", ""), ("x", "")],
    *[("", "suspended"), ("defekt", "heil"), ("kq", "vz"), (2, 1), (1, 0), (0, 1)],
]


class Test:
    """Two temperatures, whole days, and at times a removal before the end."""

    __test__ = False

    def __init__(self, seed, *, usual=False):
        self.usual, self.options = usual, {}
        self.random = random = np.random.default_rng(seed)
        self.temp = np.repeat([85, 125], random.integers(12, 40, 2))
        life = np.ceil(np.where(self.temp == 85, 110, 45) * random.weibull(1.5, len(self.temp)))
        stop = np.where(random.uniform(size=len(life)) < random.choice([0, 0.15]), 40, 80)
        self.failed, self.time = life <= stop, np.minimum(life, stop).astype(int)
        self.readouts = np.array([0, 20, 40, 60, 80])

    def name(self, role):
        return self.choose(*NAMES[role][: USUAL[role] if self.usual else None])

    def choose(self, *choices):
        return choices[self.random.integers(len(choices))]

    def status(self, header, failed):
        # A header that says so outright is believed, as it must be.
        pairs = CODES[:5] if header == "Failed" else CODES[:-1] if header == "Event" else CODES
        codes = self.choose(*pairs[: 3 if self.usual else None])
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
        test.choose("Qty", "Inspected", *["lwt"] * (not test.usual)),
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
    form = test.choose("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%y/%m/%d")
    begun = [
        datetime.date(2025, 3, 1) + datetime.timedelta(int(d))
        for d in test.random.integers(0, 9, len(test.time))
    ]
    ended = [day + datetime.timedelta(int(t)) for day, t in zip(begun, test.time, strict=True)]
    names = [("Start date", "End date"), ("Installed", "Removed"), ("von", "bis")][
        test.random.integers(3 - test.usual)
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


def _ended(test):
    """Leave out the removals before the end, for a layout that has no place for them."""
    test.time = np.where(test.failed, test.time, 80)
    return test


def _columns(names, rows):
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def measured_oven(test):
    temp, time, entering, failures = map(np.array, zip(*test.at_readouts(), strict=True))
    noise = np.round(test.random.uniform(0.1, 0.9, len(temp)), 1) * (-1) ** np.arange(len(temp))
    lots = [test.choose(*(["a", "A ", " a"] if each == 85 else ["b", "B"])) for each in temp]
    table = {test.choose("Lot", "Batch"): lots} if test.choose(True, False) else {}
    names = map(test.name, ("time", "on_test", "failures"))
    table |= dict(zip(names, (time, entering, failures), strict=True))
    return table | {"Temp (C)": temp + noise}, test.inspected()


def removals(test):
    rows, truth = [], Counter()
    for temp, time in zip(test.temp[test.failed], test.time[test.failed], strict=True):
        rows.append((temp, time, test.choose(0, 0, 0, 1, 2, 3)))
        truth += Counter({(temp, time, time): 1, (temp, time, np.inf): rows[-1][2]})
    names = ["Temp (C)", test.name("time"), test.choose("Removed", "Withdrawn", "R", "No. removed")]
    return _columns(names, rows), truth


def cracked(test):
    table, truth = seen_once(test)
    temp, time, units, failures = map(np.array, table.values())
    word = test.choose("cracked", "failed", "leaking", *["swollen"] * (not test.usual))
    counts = {f"Number {word}": failures, f"Number not {word}": units - failures}
    return {"Temp (C)": temp, test.name("time"): time} | counts, truth


def two_bounds(test):
    truth = test.inspected()
    names = test.choose(
        ("t1", "t2", "f"), ("Start time", "End time", "Frequencies"), ("L", "R", "n")
    )
    names = names if test.usual else test.choose(names, ("von", "bis", "Anzahl"))
    first, last = test.choose(
        (".", "."), ("*", "*"), (0, ""), (0, "Survived"), (0, "still running")
    )
    rows = [
        (temp, lower or first, int(upper) if upper < np.inf else last, count)
        for (temp, lower, upper), count in sorted(truth.items())
    ]
    return _columns(["Temp (C)", *names], rows), truth


def modes(test):
    *causes, none = test.choose(("V", "E", "Cen"), (1, 2, 0), ("Void", "Short", "Censored"))
    cells = [causes[row % 2] if each else none for row, each in enumerate(test.failed)]
    header = test.choose("Mode", "cause", "Failure mode", "Event", "status")
    return {test.name("time"): test.time, header: cells, "Temp (C)": test.temp}, test.timed()


def status_beside_modes(test):
    failed = test.choose(0, 1)
    table = {test.choose("Status", "Censor"): np.where(test.failed, failed, 1 - failed)}
    table |= {"Failure mode": np.where(test.failed, "Seal", ""), "Temp (C)": test.temp}
    return table | {test.name("time"): test.time}, test.timed()


def restarting_serials(test):
    table, truth = by_unit(test)
    lots = test.random.integers(2, size=len(test.time))
    order = np.lexsort((lots, test.temp))
    table = {name: np.asarray(each, object)[order] for name, each in table.items()}
    table["Serial"] = pd.Series(lots[order]).groupby([test.temp, lots[order]]).cumcount() + 1
    return table | {test.choose("Lot", "Board", "Charge"): np.array(["p", "q"])[lots[order]]}, truth


def level_columns(test):
    _ended(test)
    failures = {(temp, time): count for temp, time, _, count in test.at_readouts()}
    table = {"Readout (d)": [test.choose("Units", "Sample size", "n"), *test.readouts[1:]]}
    for temp in (85, 125):
        counts = [failures.get((temp, time), 0) for time in test.readouts[1:]]
        table[f"{temp} C"] = [np.sum(test.temp == temp), *counts]
    return table, test.inspected()


def week_columns(test):
    _ended(test)
    failures = {(temp, time): count for temp, time, _, count in test.at_readouts()}
    table = {"Temp (C)": [85, 125], "Units": [np.sum(test.temp == each) for each in (85, 125)]}
    form = test.choose("Day {}", "Days{}", "{}d", "Failed at {} d")
    for time in test.readouts[1:]:
        table[form.format(time)] = [failures.get((temp, time), 0) for temp in (85, 125)]
    return table, test.inspected()


def lot_sizes(test):
    _ended(test)
    sizes = np.array([np.sum(test.temp == each) for each in test.temp])
    size = test.choose("Sample size", "Lot size", "On test", "N")
    table = {test.name("time"): test.time, "Temp (C)": test.temp, size: sizes}
    if test.choose(True, False):
        table["Test end"] = np.full(len(sizes), 80)
    test.options["TIME"] = 80
    return {name: each[test.failed] for name, each in table.items()}, test.timed()


def open_dates(test):
    end = datetime.date(2025, 3, 31)
    begun = [
        end - datetime.timedelta(int(t + 9 * f))
        for t, f in zip(test.time, test.failed, strict=True)
    ]
    failed = [
        end - datetime.timedelta(9) if each else test.choose("", "running") for each in test.failed
    ]
    test.options["DATE"] = end
    return {"Installed": begun, "Failed on": failed, "Temp (C)": test.temp}, test.timed()


def blocks(test):
    names = [test.name("time"), "Status", "Temp (C)"]
    form, table = test.choose("{}", "{} {}", "{}.{}"), []
    for number, temp in enumerate((85, 125), 1):
        here = test.temp == temp
        columns = (test.time[here], np.where(test.failed[here], "F", "S"), test.temp[here])
        for name, each in zip(names, columns, strict=True):
            stem, bracket, unit = name.partition(" (")
            table.append(
                pd.Series(each, name=form.format(stem, number) + bracket + unit, dtype=object)
            )
    return pd.concat(table, axis=1), test.timed()


def log(test):
    _ended(test)
    rows = [
        (f"U{unit}", temp, readout, "Fail" if failed and time <= readout else "Pass")
        for unit, (temp, time, failed) in enumerate(
            zip(test.temp, test.time, test.failed, strict=True)
        )
        for since, readout in zip(test.readouts, test.readouts[1:], strict=False)
        if time > since
    ]
    rows.sort(key=test.choose(lambda row: 0, lambda row: row[2]))
    return _columns(["Serial", "Temp (C)", test.name("time"), "Result"], rows), test.inspected()


def nevada(test):
    form = test.choose("%b %Y", "%Y-%m", "%b-%y", "%Y-%m-%d", "%m/%Y", "%B", "%d/%m/%Y")
    first, early, truth, rows = test.choose(1, 10), test.choose("", 0), Counter(), []
    months = [f"{each:{form}}" for each in pd.date_range(f"2024-{first}-1", periods=6, freq="MS")]
    for place, month in enumerate(months[:-1]):
        units, returns = test.random.integers(300, 900), test.random.poisson(4, 5 - place)
        rows.append([month, 85, units, *[early] * place, *returns])
        truth += Counter({(85, age, age + 1): count for age, count in enumerate(returns)})
        truth[85, len(returns), np.inf] += units - returns.sum()
    return _columns(
        ["Month", "Temp (C)", test.choose("Shipped", "Units sold"), *months[1:]], rows
    ), truth


WRITERS = [
    *(by_unit, grouped, modes, status_beside_modes, restarting_serials, two_bounds, xcn),
    *(two_counts, readouts, measured_oven, seen_once, cracked, removals, lot_sizes, log),
    *(readout_columns, week_columns, level_columns, nevada, lists, wide, blocks, dates, open_dates),
]
