"""How large data may be."""

from tsforecast._base.errors import InputError

MOST = {"bytes": 2**30, "rows": 20_000_000, "columns": 100_000, "cells": 100_000_000}
MOST_CATEGORIES = 100


def check_size(amount: int, unit: str) -> None:
    if amount > MOST[unit]:
        unpacked = ", packed or unpacked" if unit == "bytes" else ""
        raise InputError(
            f"The data is over the limit of {MOST[unit]:,} {unit}{unpacked}. Save only the "
            "columns, series and years that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    check_size(rows, "rows")
    check_size(columns, "columns")
    check_size(rows * columns, "cells")
