import warnings

import pytest

from dualrate import DualrateWarning
from dualrate_gen.recordings import read_recording


@pytest.fixture
def read_file():
    """Read a file. Gives the recording and its warnings, as one string. Every warning must be one of ours."""

    def read_file(path, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            recording = read_recording(path, **options)
        assert all(each.category is DualrateWarning for each in caught)
        return recording, "\n".join(str(each.message) for each in caught)

    return read_file


@pytest.fixture
def read(tmp_path, read_file):
    """Write text or bytes to a file, and read it as `read_file` does."""

    def read(content, **options):
        path = tmp_path / "recording"
        path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8"))
        return read_file(path, **options)

    return read
