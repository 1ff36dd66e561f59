"""How much memory this process may still take, inside a container too."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# By the controller's name, which version 2 of Linux's control groups leaves empty: the files of the
# limit and of the usage, and the entry of memory.stat for cached files that can be dropped.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory() -> int:
    """Return the bytes that can still be allocated, within any limit of a container or batch job.

    Example:
        >>> from tsforecast.plugin import available_memory
        >>> available_memory() > 8 * 1000 * 1000  # room for a 1,000 by 1,000 matrix
        True
    """
    import psutil

    # psutil reports the host's memory, whatever the container's limit.
    return int(min([psutil.virtual_memory().available, *_room_in_cgroups()]))


def _room_in_cgroups() -> Iterator[int]:
    """What is left under the limit of this process's control group, and of each group above it."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    groups = dict(line.split(":", 2)[1:] for line in lines)
    for controller, (limit_file, usage_file, cache_entry) in _CGROUP_FILES.items():
        group = Path(groups.get(controller, "").lstrip("/"))
        for level in (group, *group.parents):
            folder = _CGROUP_ROOT / controller / level
            try:
                room = int((folder / limit_file).read_text())
            except (OSError, ValueError):  # no such group, or its limit is "max"
                continue
            with suppress(OSError):  # a sandbox may show the limit alone
                room -= int((folder / usage_file).read_text())
                entries = (folder / "memory.stat").read_text().splitlines()
                room += int(dict(map(str.split, entries)).get(cache_entry, 0))
            yield max(room, 0)
