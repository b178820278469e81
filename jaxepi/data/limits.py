"""Sizes far above any table that an ODE is fitted to, checked before the memory is spent."""

from jaxepi.errors import InputError

LIMITS = {
    "bytes": 50_000_000,
    "bytes when unpacked": 200_000_000,
    "rows": 1_000_000,
    "columns": 16_384,
    "cells": 5_000_000,
    "series": 10_000,
}
# The column names must come within this many rows of the top.
HEADER_ROWS = 1_000


def check_size(source: str, what: str, amount: int) -> None:
    if amount > LIMITS[what]:
        raise InputError(
            f"{source} has more than {LIMITS[what]:,} {what}, which is the limit. "
            "Save only the rows and columns that the fit needs."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    check_size(source, "rows", rows)
    check_size(source, "columns", columns)
    check_size(source, "cells", rows * columns)
