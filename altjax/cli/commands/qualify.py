"""`altjax qualify`."""

from altjax.arguments import whole
from altjax.cli.options import values
from altjax.cli.options.flags import Modelling, Qualifying
from altjax.cli.options.modelling import build_model, unit_notes
from altjax.cli.running import Answer, without_warnings
from altjax.display.text import Summary, summary_of
from altjax.life_methods.qualification import qualification
from altjax.saving.kinds import model_record


def run(modelling: Modelling, flags: Qualifying) -> Answer:
    model = build_model(modelling)
    pairs = (values.level("--at", text, model) for text in flags.at or ())
    levels = values.once_each("--at", pairs)
    test = qualification(
        model,
        reliability=flags.required_reliability,
        time=flags.mission,
        mean_life=flags.required_mean_life,
        level=0.95 if flags.level is None else flags.level,
        failures=whole("--failures", flags.failures or 0, least=0),
        units=flags.units,
        duration=flags.duration,
        at=levels,
        repaired=bool(flags.repaired),
        meant=modelling.meant,
    )
    row = {"units": test.units, "end": test.duration, "allow": test.failures, "level": test.level}
    stress, summary = (
        dict(test.at) if isinstance(test.at, dict) else {},
        without_warnings(summary_of(test)),
    )
    record = {"model": model_record(model), "requirement": test.requirement, **row, "at": stress}
    record |= {"duration": test.duration, "failures": test.failures}
    sections = [Summary(summary.title, [*summary.parts, *unit_notes(model)])]
    return Answer(sections, record, [row | {f"level_{n}": v for n, v in stress.items()}], [])
