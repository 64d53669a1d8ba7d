"""How large a file may be. Each limit is checked before the memory for it is taken."""

from altjax.errors import InputError

LIMITS = {
    "bytes": 250_000_000,
    "bytes when unpacked": 500_000_000,
    "rows": 5_000_000,
    "columns": 2_000,
    "cells": 30_000_000,
    "characters of text, at worst": 2_000_000_000,
}


def require_within(source: str, what: str, amount: int) -> None:
    """Raise if the source has more of `what` than is allowed."""
    if amount > LIMITS[what]:
        raise InputError(
            f"{source} has more than {LIMITS[what]:,} {what}, which is the limit. Keep only the "
            "table and the columns you need, merge equal rows with a count column, or load it "
            "yourself and pass a DataFrame."
        )
