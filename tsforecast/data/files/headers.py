"""Choose the header among the rows above the data, which may also be titles, units or metadata."""

import re
from itertools import pairwise, zip_longest

from tsforecast.data.cells.keywords import MISSING_MARKERS, fold, is_metadata_label, is_time_name
from tsforecast.data.cells.kinds import CellKind, is_range, kind_of, parse_date

Row = list[str]

HEADER_ROWS = 15  # above the data, among which the header is looked for
_YEAR = re.compile(r"[12]\d{3}")
_UNIT = re.compile(r"[\[(].*[\])]|[-%]|(?i:units?|einheit)")


def is_comment(row: Row) -> bool:
    first = row[0] if row else ""
    if not first.startswith(("#", "//", "```")) or first.lower() in MISSING_MARKERS:
        return False
    return bool(re.match(r"#+(\s|$)|//|```", first)) or not any(row[1:])


def choose_header(
    above: list[Row], kinds: list[CellKind], key_column: int, space_separated: bool
) -> tuple[Row, list[Row]]:
    """The columns' names, and all the rows that head them. Both are empty without a header."""
    used = [col for col, kind in enumerate(kinds) if kind is not CellKind.BLANK]
    candidates = _candidates(above, len(kinds), space_separated)
    best = _likeliest_header(candidates, used, key_column, can_label=CellKind.NUMBER in kinds[1:])
    numeric = [col for col, kind in enumerate(kinds) if kind is CellKind.NUMBER]
    rows = [] if space_separated else [_unmerged(row, numeric) for row in candidates[::-1]]
    header = list(best)
    if len(rows) > 1 and best and _count_names(rows, numeric) > _count_names([best], numeric):
        # The header spans several rows, and the columns of labels are named in the lowest.
        header = _unmerged(best, numeric) if best is not candidates[0] else header
        for col in set(range(len(header))).difference(numeric):
            header[col] = next((row[col] for row in rows[::-1] if any(row[col : col + 1])), "")
    elif 2 * (sum(map(bool, best)) + 1) < len(used) < 30:
        return [], []
    # A frame with two levels of columns puts its index's name on a row of its own.
    last = next((row for row in above[::-1] if any(row)), [])
    if header and last and not any(last[1:]) and len(last) > 1 and is_time_name(last[0]):
        header[0] = last[0]
    return _tidy(header), [_tidy(row) for row in rows] if len(rows) > 1 else []


def _tidy(row: Row) -> Row:
    return [" ".join(cell.split()) for cell in row]


def _candidates(above: list[Row], width: int, space_separated: bool) -> list[Row]:
    """The rows that could be the header, the nearest to the data first."""
    candidates: list[Row] = []
    for row in [row for row in above if any(row)][-HEADER_ROWS:][::-1]:
        if is_comment(row):
            bare = row[0].lstrip("#/ ")
            if bare:
                row = [bare, *row[1:]]
            elif space_separated:
                row = row[1:]
            if len(row) != width or (candidates and not is_comment(above[-1])):
                continue
            is_prose = " " in bare if len(row) == 1 else not any(map(is_time_name, row))
            if is_prose and (space_separated or len(row) == 1):
                continue
        if space_separated and not -1 <= len(row) - width <= 0:
            continue
        if any(row[1:]) or width == 1 or space_separated:
            candidates.append(row)
    return candidates


def _likeliest_header(
    candidates: list[Row], used: list[int], key_column: int, can_label: bool
) -> Row:
    """Choose the row that names the most columns, rather than a row of units or metadata.

    `can_label` says that values stand right of the first column, which may then label the rows.
    """

    def label(row: Row) -> str:
        return row[key_column] if key_column < len(row) else ""

    def kinds_in(row: Row) -> list[CellKind]:
        """The kind of each different name in the row."""
        cells = {
            row[col] for col in used if col < len(row) and (col != key_column or len(used) == 1)
        }
        named = [cell for cell in cells if cell and not _UNIT.fullmatch(cell)]
        if is_time_name(label(row)):  # Beside "Date", "Units" is what was sold.
            named += [cell for cell in cells if fold(cell) == "units"]
        return [CellKind.TIME if is_range(cell) else kind_of(cell) for cell in named]

    def is_metadata(row: Row) -> bool:
        if key_column or not can_label or not label(row):
            return False
        kinds = set(kinds_in(row))
        is_labelled_so = is_metadata_label(label(row)) and not is_time_name(label(row))
        return is_labelled_so or kinds == {CellKind.TIME}

    def header_score(row: Row) -> tuple[int, bool, bool, int]:
        kinds = kinds_in(row)
        is_detail = ":" in label(row) or CellKind.TIME in kinds
        heads_times = is_time_name(label(row)) and not is_detail
        return len(kinds), heads_times, not is_metadata(row), kinds.count(CellKind.TEXT)

    most = max(map(header_score, candidates), default=None)
    tied = [row for row in candidates if header_score(row) == most]
    labelled = [row for row in tied if label(row)]
    if not labelled:
        return tied[-1] if tied else []
    # Titles stand above a header, so the lowest row wins. But statistical offices put the names
    # first, often with a blank first cell, and then labelled rows of metadata.
    below = candidates[: candidates.index(labelled[0])]
    is_titled = fold(label(tied[-1])) in ("title", "name", "series")
    names_first = sum(map(is_metadata, below)) + is_titled > 1 or tied[-1] not in labelled
    return tied[-1] if names_first and len(candidates) > 2 else labelled[0]


def _unmerged(row: Row, positions: list[int]) -> Row:
    """Repeat each name over the blank cells to its right, which a merged cell leaves."""
    filled = list(row)
    for before, index in pairwise(index for index in positions if index < len(row)):
        filled[index] = filled[index] or filled[before]
    return filled


def _count_names(rows: list[Row], positions: list[int]) -> int:
    """How many of the columns the rows tell apart."""
    return len({tuple("".join(row[col : col + 1]) for row in rows) for col in positions} - {("",)})


def with_measures(header: Row, beside: list[Row], numeric: list[int]) -> tuple[Row, list[Row]]:
    """A header of times and, if each time heads several columns, the row that tells them apart."""
    times = _unmerged(header, numeric)
    time_count = _count_names([times], numeric)
    for row in beside:
        measures = _unmerged(row, numeric)
        measure_count = _count_names([measures], numeric)
        # Most times have most measures, and only the two together tell all columns apart.
        is_grid = measure_count > 1 and measure_count * time_count < 2 * len(numeric)
        if is_grid and time_count < len(numeric) == _count_names([times, measures], numeric):
            labels = zip_longest(times, row[: numeric[0]], fillvalue="")
            return [cell or other for cell, other in labels], [_tidy(measures)]
    return list(header), []


def with_periods_joined(rows: list[Row]) -> list[Row]:
    """Make one row of dates from a row of years above a row of months or quarters."""
    for index, (upper, lower) in enumerate(pairwise(rows[: 2 * HEADER_ROWS])):
        if not _YEAR.fullmatch(next(filter(None, reversed(upper)), "")):
            continue
        years = [n for n, cell in enumerate(upper) if _YEAR.fullmatch(cell)]
        if len(years) < sum(map(bool, upper[years[0] :])):
            continue
        spanned = list(range(years[0], len(lower)))
        filled = _unmerged(upper + [""] * (len(lower) - len(upper)), spanned)
        joined = [f"{filled[n]} {lower[n]}".strip() for n in spanned]
        named = [n for n in spanned if lower[n] and kind_of(lower[n]) is not CellKind.NUMBER]
        dated = sum(parse_date(f"{filled[n]} {lower[n]}") is not None for n in named)
        if dated > max(len(spanned) / 2, 1):
            labels = [low or up for low, up in zip(lower[: years[0]], upper, strict=False)]
            return [*rows[:index], [], labels + joined, *rows[index + 2 :]]
    return rows
