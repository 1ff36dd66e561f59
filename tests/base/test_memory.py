"""A container's limit on memory, in folders laid out as Linux lays out its control groups."""

from pathlib import Path

import pytest

from tsforecast.plugin import available_memory

JOB = "batch/job"


@pytest.mark.parametrize(
    ("own_groups", "files"),
    [
        (
            "0::/",
            {"memory.max": 900, "memory.current": 500, "memory.stat": "anon 1\ninactive_file 200"},
        ),
        (
            f"0::/{JOB}",
            {f"{JOB}/memory.max": "max", "batch/memory.max": 700, "batch/memory.current": 100},
        ),
        (
            "4:memory:/docker/unseen\n1:cpu:/",
            {
                "memory/memory.limit_in_bytes": 900,
                "memory/memory.usage_in_bytes": 400,
                "memory/memory.stat": "total_inactive_file 100",
            },
        ),
    ],
)
def test_the_room_under_the_limit_counts(monkeypatch, own_groups, files):
    for name, content in {"own": own_groups, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{content}\n")
    monkeypatch.setattr("tsforecast._base.memory._OWN_GROUPS", Path("own"))
    monkeypatch.setattr("tsforecast._base.memory._CGROUP_ROOT", Path())
    assert available_memory() == 600
