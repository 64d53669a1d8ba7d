"""`altjax fit`."""

from altjax.cli.answer import Answer
from altjax.cli.options import values
from altjax.cli.options.estimates import FIELDS, Request, life_cells, life_rows
from altjax.cli.options.flags import Estimating, Modelling, Reading, Starting
from altjax.cli.options.modelling import build_model, unit_notes
from altjax.cli.options.reading import how_read, read_data
from altjax.errors import InputError
from altjax.estimation.fitting import fit
from altjax.support.text import Summary, Table


def run(
    file: str, reading: Reading, modelling: Modelling, starting: Starting, estimating: Estimating
) -> Answer:
    data = read_data(file, reading)
    model = build_model(modelling, data)
    request, start = Request(estimating, model), values.assignments("--start", starting.start)
    for name in start.keys() & model.fixed.keys():
        raise InputError(f"{name} has both --fix and --start. Keep one.")
    result = fit(model, data, start=start or None, starts=starting.starts)
    record, summary = request.record(result), result.summary(**request.interval)
    # Warnings go to standard error.
    parts = [part for part in summary.parts if not str(part).startswith("Warning: ")]
    notes = [*data.notes, *unit_notes(model)]
    sections = [how_read(notes), Summary(summary.title, parts)]
    if lives := life_rows(record):
        table = Table(["quantity", *FIELDS], [life_cells(row) for row in lives])
        sections.append(Summary(request.title(model), [table]))
    parameters = [[name, *each.values()] for name, each in record["parameters"].items()]
    return Answer(
        sections,
        record | {"interval": request.interval, "units": int(data.count.sum()), "notes": notes},
        [dict(zip(["quantity", *FIELDS], row, strict=True)) for row in parameters + lives],
        request.plots(result),
        result,
    )
