"""What a compiled function does, reads and changes, whatever its file, layout and comments."""

import dis
from bisect import bisect_left
from collections.abc import Iterator
from types import CodeType
from typing import Any

_PADDING = {"NOP", "EXTENDED_ARG"}
_READS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD"}
_WRITES = {"STORE_SUBSCR", "DELETE_SUBSCR", "STORE_ATTR"}
_MUTATORS = {"append", "appendleft", "add", "extend", "insert", "setdefault", "update", "clear"}


def operations(code: CodeType) -> list[tuple[str, Any]]:
    """Each instruction's name and argument. A nested function's argument is its code."""
    kept = [step for step in dis.get_instructions(code) if step.opname not in _PADDING]
    offsets = [step.offset for step in kept]

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return code.co_consts[step.arg or 0]
        return bisect_left(offsets, step.argval) if step.opcode in dis.hasjrel else step.argval

    return [(step.opname, argument(step)) for step in kept]


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def globals_read(code: CodeType) -> set[str]:
    return {name for action, name in operations(code) if action in ("LOAD_GLOBAL", "LOAD_NAME")}


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...], int]]:
    """The module, the names and the level of each import statement."""
    steps = operations(code)
    for index, (action, module) in enumerate(steps):
        if action == "IMPORT_NAME":
            yield module, steps[index - 1][1] or (), steps[index - 2][1]


def names_changed(code: CodeType) -> set[str]:
    """The names that it rebinds or fills as it runs, as it would a cache or a counter."""
    changed: set[str] = set()
    # In `CACHE[key] = x` and `CACHE.append(x)`, the read starts at the same column as the write.
    read_at: dict[object, set[str]] = {}
    for step in dis.get_instructions(code):
        at = step.positions
        read = read_at.setdefault((at.lineno, at.col_offset), set()) if at else set()
        is_attribute = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            changed.add(step.argval)
        elif step.opname in _WRITES or (is_attribute and step.argval in _MUTATORS):
            changed |= read
        elif step.opname in _READS:
            read.add(step.argval)
    return changed
