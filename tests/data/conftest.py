import pytest

from tsforecast.data import DataSpec, load


@pytest.fixture
def read(tmp_path):
    """Load text or bytes from a file without an extension."""

    def read(content, *, future=0, like=None, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return load(DataSpec(path="data", **options), base=tmp_path, future=future, like=like)

    return read
