"""Files in instruments' formats. None is written by the library that reads it, unless its function says so."""

import json
import struct
import subprocess

import hdf5storage
import nptdms
import numpy as np
import pyedflib
import scipy.io
import simplemseed
import xlsxwriter

RATE_HZ = 200
NAMES = ("Ax", "Ay")
CODES = np.rint(900 * np.sin(np.arange(600)[:, None] / [7, 11] + [1, 2])).astype(np.int16)
"""Three seconds of two channels."""
VALUES = CODES / 4


def edf(path, channels=None, kind=pyedflib.FILETYPE_EDFPLUS):
    """`channels` has the rate and the codes for each name."""
    channels = channels or {name: (RATE_HZ, codes) for name, codes in zip(NAMES, CODES.T, strict=True)}
    scale = {"dimension": "g", "physical_min": -250, "physical_max": 250, "digital_min": -1000, "digital_max": 1000}
    with pyedflib.EdfWriter(str(path), len(channels), kind) as writer:
        writer.setSignalHeaders(
            [{"label": name, "sample_frequency": each[0], **scale} for name, each in channels.items()]
        )
        writer.writeSamples([codes.astype(np.int32) for _, codes in channels.values()], digital=True)
    return path


def bdf(path):
    return edf(path, kind=pyedflib.FILETYPE_BDF)


def wfdb(path, codes=CODES, unit="g"):
    """As header(5) and signal(5) lay out format 16."""
    lines = [f"{path.stem}.dat 16 4(10)/{unit} 12 0 0 0 0 {name}\n" for name in NAMES]
    path.write_text(f"# A comment\n{path.stem} 2 {RATE_HZ} {len(codes)}\n{''.join(lines)}", encoding="utf-8")
    np.where(codes == -32768, codes, codes + 10).astype("<i2").tofile(path.with_suffix(".dat"))
    return path


def miniseed_record(channel, start_s, values, rate_hz=RATE_HZ):
    header = simplemseed.MSeed3Header()
    header.starttime, header.sampleRatePeriod = "2024-05-01T00:00:00Z", rate_hz
    header.hour, header.minute = divmod(int(start_s // 60), 60)
    header.second, header.nanosecond = int(start_s % 60), round(start_s % 1 * 1e9)
    return bytes(simplemseed.MSeed3Record(header, f"FDSN:XX_STA__H_N_{channel}", np.float32(values)).pack())


def miniseed(path):
    starts = range(0, len(VALUES), 100)
    records = (miniseed_record(at + 1, n / RATE_HZ, VALUES[n : n + 100, at]) for n in starts for at in range(2))
    path.write_bytes(b"".join(records))
    return path


def comtrade_parts(kind="ASCII", rates=((RATE_HZ, 600),), codes=CODES, numbers=None, year=2013):
    """The configuration and the data, as IEEE C37.111 lays them out. With a rate of 0, the time stamps count."""
    lines = [f"YARD,RELAY,{year}".removesuffix(",1991"), "3,2A,1D"]
    lines += [f"{at},{name},,,g,0.25,-1,0,-32767,32767,1,1,P" for at, name in enumerate(NAMES, 1)]
    lines += ["1,TRIP,,,0", "50", str(len(rates) * bool(rates[0][0])), *(f"{rate},{end}" for rate, end in rates)]
    lines += ["12/31/2020,04:05:06", "12/31/2020,04:05:06.020000", kind, "1", "0,0", "B,3"]
    numbers = range(1, len(codes) + 1) if numbers is None else numbers
    rows = [(n, 5000 * (n - 1), *(each + 4).tolist(), n % 2) for n, each in zip(numbers, codes, strict=True)]
    layout = {"BINARY": "<IIhhH", "BINARY32": "<IIiiH", "FLOAT32": "<IIffH"}.get(kind)
    text = "\r\n".join(",".join(map(str, row)) for row in rows).encode()
    return "\r\n".join([*lines, ""]).encode(), b"".join(struct.pack(layout, *row) for row in rows) if layout else text


def comtrade(path, kind="BINARY", **settings):
    header, data = comtrade_parts(kind, **settings)
    path.write_bytes(header)
    path.with_suffix(".dat").write_bytes(data)
    return path


def cff(path, kind="ASCII"):
    header, data = comtrade_parts(kind)
    sections = b"--- file type: CFG ---\r\n%b--- file type: HDR ---\r\nNotes\r\n--- file type: DAT %b ---\r\n%b"
    path.write_bytes(sections % (header, kind.encode(), data))
    return path


def tdms(path, groups=None):
    """Through npTDMS itself, as no other library writes TDMS. `groups` has each channel's values and properties."""
    properties = {"wf_increment": 1 / RATE_HZ, "unit_string": "g"}
    groups = groups or {"Run": {name: (values, properties) for name, values in zip(NAMES, VALUES.T, strict=True)}}
    with nptdms.TdmsWriter(path) as writer:
        for group, channels in groups.items():
            writer.write_segment([nptdms.ChannelObject(group, name, *each) for name, each in channels.items()])
    return path


VARIABLES = {"Ax": VALUES[:, 0], "Ay": VALUES[:, 1], "Fs": float(RATE_HZ), "units": "g"}


def matlab(path, variables=VARIABLES):
    """Through SciPy, which reads it too."""
    scipy.io.savemat(path, variables)
    return path


def matlab_hdf5(path, variables=VARIABLES):
    hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    return path


def document(path):
    sensors = [{"name": name, "units": "g"} for name in NAMES]
    payload = {"interval_ms": 1000 / RATE_HZ, "sensors": sensors, "values": VALUES.tolist()}
    path.write_text(json.dumps({"version": 1, "payload": payload}, indent=1), encoding="utf-8")
    return path


ROWS = [["Time (s)", "Ax (g)", "Ay (g)"], *np.c_[np.arange(len(VALUES)) / RATE_HZ, VALUES].tolist()]


def workbook(path, sheets=None):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm:ss", "nan_inf_to_errors": True}) as book:
        for name, rows in (sheets or {"Data": ROWS}).items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 2, 1, row)
    return path


def sigrok(path):
    np.savetxt(table := path.with_suffix(".csv"), VALUES, "%g", ",", header="Ax (g),Ay (g)", comments="")
    options = f"csv:column_formats=2a:samplerate={RATE_HZ}"
    subprocess.run(["sigrok-cli", "-I", options, "-i", table, "-o", path], check=True, capture_output=True)
    return path


WRITERS = {
    "a.edf": edf,
    "a.bdf": bdf,
    "a.hea": wfdb,
    "a.ms3": miniseed,
    "a.cfg": comtrade,
    "a.cff": cff,
    "a.tdms": tdms,
    "a.mat": matlab,
    "v73.mat": matlab_hdf5,
    "a.json": document,
    "a.xlsx": workbook,
    "a.sr": sigrok,
}
"""Each writes `VALUES` at `RATE_HZ`."""
