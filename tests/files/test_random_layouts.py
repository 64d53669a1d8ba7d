"""Simulated tests, written in every layout, are read back to the same rows and likelihood."""

import ast
import io
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import writers
from scipy import stats

import altjax as aj

MODEL = aj.Model(aj.Weibull(), aj.Arrhenius("temp_c"), use={"temp_c": 55})
# In these layouts the order of the columns has a meaning.
ORDERED = (writers.blocks, writers.nevada)


def outcome(text, truth, options):
    """Whether the table is read rightly, with the data or with what was said instead."""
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
    return ("right" if +found == +truth else "warned" if said else "SILENT AND WRONG"), data


def hints(error, test):
    """The options of each hint, and the units and failures that it promises."""
    pattern = r"give (.*?) \(--.*?\) if .*?: ([\d,]+) units, ([\d,]+) failed"
    for hint, *totals in re.findall(pattern, str(error)):
        given = ast.parse(f"f({hint})").body[0].value.keywords
        yield (
            {
                each.arg: test.options.get(each.value.id, 1000)
                if isinstance(each.value, ast.Name)
                else ast.literal_eval(each.value)
                for each in given
            },
            [int(each.replace(",", "")) for each in totals],
        )


def followed(text, truth, test):
    """The outcome for a user who knows the units and failures, and takes a hint that has them."""
    verdict, found = outcome(text, truth, {})
    wanted = [truth.total(), sum(n for row, n in truth.items() if row[2] < np.inf)]
    taken = []
    for options, promised in hints(found, test) if verdict == "asked" else ():
        result, data = outcome(text, truth, options)
        assert result != "asked", (options, data, text[:300])
        assert [data.count.sum(), data.count[np.isfinite(data.upper)].sum()] == promised
        taken += [(result, data)] * (promised == wanted)
    return min(taken, key=lambda each: each[0] != "right", default=(verdict, found))


def untidy(writer, test):
    """The writer's table with its columns shuffled, with extra ones, and with a row of totals."""
    table, truth = writer(test)
    frame = pd.DataFrame(table).astype(object)
    sums = [pd.to_numeric(frame.iloc[:, at], errors="coerce").sum() for at in range(frame.shape[1])]
    frame["Notes"] = [test.choose("", "", "checked") for _ in frame.index]
    frame["Operator"] = "night shift"
    if any(sums) and writer is not writers.level_columns and test.choose(True, False):
        row = [each or "" for each in sums] + [""] * (frame.shape[1] - len(sums) - 1)
        frame.loc[len(frame)] = [*row, test.choose("Total", "TOTALS", "Sum")]
    if writer not in ORDERED:
        frame = frame.iloc[:, test.random.permutation(frame.shape[1])]
    return frame.to_csv(index=False), truth


def by_scipy(truth, shape, scale, activation_energy):
    temp, lower, upper = np.array([*truth], float).T
    speed = np.exp(activation_energy / 8.617333262e-5 * (1 / 328.15 - 1 / (temp + 273.15)))
    life = stats.weibull_min(shape, scale=scale / speed)
    each = np.where(lower == upper, life.pdf(lower), life.sf(lower) - life.sf(upper))
    return np.log(each) @ [*truth.values()]


@pytest.mark.parametrize("writer", writers.WRITERS)
def test_an_untidy_table_under_usual_headers_gives_its_likelihood(writer):
    for seed in range(20):
        test = writers.Test(seed, usual=True)
        text, truth = untidy(writer, test)
        verdict, data = followed(text, truth, test)
        assert verdict == "right", (seed, str(data), text[:300], text[-200:])
    params = {"shape": 1.5, "scale": 200, "activation_energy": 0.25}
    assert aj.log_likelihood(MODEL, params, data) == pytest.approx(by_scipy(+truth, **params))


@pytest.mark.parametrize("writer", writers.WRITERS)
def test_no_read_is_silent_and_wrong_and_every_hint_gives_what_it_says(writer):
    verdicts = Counter()
    for seed in range(40):
        test = writers.Test(seed)
        table, truth = writer(test)
        text = pd.DataFrame(table).to_csv(index=False)
        verdict, data = followed(text, truth, test)
        assert verdict != "SILENT AND WRONG", (seed, str(data), text[:300])
        verdicts[verdict] += 1
    assert verdicts["right"] >= 20, verdicts
