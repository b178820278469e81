"""Sizes far above any table that an ODE is fitted to, checked before the memory is spent."""

from typing import Literal, TypeAlias

from jaxepi.errors import InputError

Quantity: TypeAlias = Literal["bytes", "bytes when unpacked", "rows", "columns", "cells", "series"]

LIMITS: dict[Quantity, int] = {
    "bytes": 50_000_000,
    "bytes when unpacked": 200_000_000,
    "rows": 1_000_000,
    "columns": 16_384,  # as in an xlsx sheet
    "cells": 5_000_000,
    "series": 10_000,
}
# The column names must come within this many rows of the top.
HEADER_ROWS = 1_000
# Only this much text is searched for them, since it is searched once for each separator and code page.
HEAD_CHARACTERS = 1_000_000


def check_size(source: str, what: Quantity, amount: int) -> None:
    if amount > LIMITS[what]:
        raise InputError(
            f"{source} has more than {LIMITS[what]:,} {what}, which is the limit. "
            "Save only the rows and columns that the fit needs."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    check_size(source, "rows", rows)
    check_size(source, "columns", columns)
    check_size(source, "cells", rows * columns)
