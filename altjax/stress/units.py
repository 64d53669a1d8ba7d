"""Temperature units, and how a column's name states one."""

import re

from altjax.arrays import Real

_SPELLINGS = {"C": r"c|celsius|centigrade|℃", "K": r"k|kelvins?", "F": r"f|fahrenheit|℉"}
_ZERO_AND_DEGREE = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}
TEMPERATURE_UNITS = tuple(_SPELLINGS)


def temperature_unit(name: str) -> str | None:
    """The unit that ends a name such as `temp_k`, `TempF`, `Temp (°C)` or `Celsius`, if any."""
    lead = r"(?:^|[\W_º]|deg|degrees|temp|temperature|(?=[℃℉]))"
    for unit, spelling in _SPELLINGS.items():
        if re.search(rf"{lead}(?:{spelling})[\s)\]]*$", name, flags=re.IGNORECASE):
            return unit
    return None


def to_kelvin(temperature: Real, unit: str) -> Real:
    zero, degree = _ZERO_AND_DEGREE[unit]
    return (temperature + zero) * degree


def from_kelvin(kelvin: Real, unit: str) -> Real:
    zero, degree = _ZERO_AND_DEGREE[unit]
    return kelvin / degree - zero
