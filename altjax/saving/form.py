"""What a kind of model must say in order to be saved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from altjax.interface.model import A
from altjax.saving.strict_json import Record
from altjax.saving.user_code import UserCode

D = TypeVar("D")


@dataclass(frozen=True)
class SavedForm(Generic[A, D]):
    """The functions that write one kind of model and its data as JSON, and read them back."""

    version: Callable[[A], int]
    """It gives the earliest version of the formats that can hold the model."""
    model_record: Callable[[A], Record]
    """It gives the arguments of the model as a dict that JSON can hold."""
    model_from: Callable[[Record, UserCode], A]
    """It rebuilds the model that `model_record` wrote, with the user's code."""
    data_record: Callable[[D], Record]
    """It gives the data as a dict that JSON can hold."""
    data_from: Callable[[Record], D]
    """It rebuilds the data that `data_record` wrote."""
    user_code: Callable[[A], UserCode]
    """It lists the user's code that loading the model would need: `UserCode((), ())` for none."""
    is_right_truncated: Callable[[D], bool] = lambda _: False
    """It says whether the data have limits that the earlier versions of the formats would drop."""
