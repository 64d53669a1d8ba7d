"""The parts of the JSON and CSV output that say what was read."""

from collections.abc import Sequence

from altjax.data.observations import Data, provenance_of
from altjax.display.conditions import ConditionTable
from altjax.estimation.review import Findings
from altjax.lives.base import LifeModel
from altjax.lives.fitting.remarks import headers_by_role
from altjax.saving.strict_json import Record


def reading_record(data: Data, conditions: ConditionTable | None) -> Record:
    return {
        "time_unit": data.time_unit,
        "roles": dict(provenance_of(data).roles),
        "conditions": [] if conditions is None else conditions.records(),
    }


def with_time_unit(rows: Sequence[Record], data: Data) -> list[Record]:
    """The rows of a CSV file, with a last column for the unit of time if the data state one."""
    unit = {"time_unit": data.time_unit} if data.time_unit else {}
    return [row | unit for row in rows]


def findings_record(findings: Findings, data: Data) -> Record:
    model = findings.model
    assert isinstance(model, LifeModel)
    return reading_record(data, findings.conditions()) | {
        "roles": headers_by_role(model, data),
        "stresses": {name: data.header(name) for name in model.coding.columns},
        "unused_columns": model.unused_columns(data),
    }
