"""Whatever the bytes, the reader gives a sound recording or a DualrateError."""

import io
import os
import warnings

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings, strategies as st

from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen.recordings import read_recording

seeded = settings(
    max_examples=int(os.environ.get("DUALRATE_FUZZ_EXAMPLES", "150")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
TOKENS = [
    *("0", "1", "-2", "3.5", "1,5", "1e308", "1e-320", "99999999999999999999", "nan", "inf", "٣"),
    *("time", "t", "(ms)", "[V]", "x:", "rate=", "dt=", "Hz", "index", "->", "#", "sep=;", "µ"),
    *("12:00:01.5", "2024-02-30", "01/02/2024 ", "1 Jan 2024", '"', ",", ";", "\t", " ", "\n", "\n", "\r", "\0"),
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "rate_hz": st.just(100),
        "channel": st.sampled_from([2, "x"]),
        "time_column": st.sampled_from([1, 2, "none"]),
        "time_unit": st.just("ms"),
        "decimal": st.sampled_from(["point", "comma"]),
        "rows": st.sampled_from(["oldest-first", "newest-first", "wrapped"]),
    },
)


def sound_files():
    values = np.arange(200, dtype=np.int16).reshape(100, 2)
    streams = [io.BytesIO() for _ in range(3)]
    soundfile.write(streams[0], values, 100, format="WAV")
    soundfile.write(streams[1], values, 100, format="FLAC")
    np.save(streams[2], values)
    rows = ("{0}e-2,{1}.5,3\n", "12:00:{0:02}.5 -> x:{1},y:2\n", "{0}/01/2024 10:00;{1},25\n", "{0} {1}\n")
    tables = ["Rate: 100 Hz\ntime,a,b\n" + "".join(row.format(n, n % 7) for n in range(1, 29)) for row in rows]
    return [stream.getvalue() for stream in streams] + [table.encode() for table in tables]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "recording"


def check_survives(path, content, options):
    path.write_bytes(content)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", DualrateWarning)
        try:
            recording = read_recording(path, **options)
        except DualrateError as error:
            assert str(error).isprintable()
            assert str(path) in str(error)
        else:
            assert np.isfinite(recording.values).all()


@seeded
@given(st.lists(st.sampled_from(TOKENS), max_size=60), OPTIONS)
def test_any_text_is_read_or_refused(path, tokens, options):
    check_survives(path, "".join(tokens).encode(), options)


EDITS = st.tuples(
    st.integers(0, 64) | st.integers(0, 900),
    st.integers(0, 4) | st.just(10_000),
    st.binary(max_size=4) | st.sampled_from(TOKENS).map(str.encode),
)


@seeded
@given(st.sampled_from(sound_files()), st.lists(EDITS, max_size=5), OPTIONS)
def test_a_damaged_file_is_read_or_refused(path, content, edits, options):
    for at, removed, inserted in edits:
        content = content[:at] + inserted + content[at + removed :]
    check_survives(path, content, options)


@seeded
@given(
    st.lists(st.floats(-1e12, 1e12), min_size=4, max_size=30),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), (", ", ".")]),
    st.sampled_from([1, 250, 44_100, 2e9]),
    st.sampled_from(["", "Bench 3, run 12\n\n", "# gain: 20\n"]),
)
def test_any_values_come_back_exactly(path, values, marks, rate_hz, title):
    separator, mark = marks
    rows = [f"{n / rate_hz!r}|{value!r}".replace(".", mark).replace("|", separator) for n, value in enumerate(values)]
    path.write_text("\n".join([f"{title}time[s]{separator}a", *rows, ""]), encoding="utf-8")
    with warnings.catch_warnings(action="ignore"):
        recording = read_recording(path)
    assert recording.values.tolist() == values
    assert recording.rate_hz == pytest.approx(rate_hz)
