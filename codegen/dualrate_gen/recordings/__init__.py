"""Users' recordings: audio, arrays, tables of text, instruments' formats and our own captures."""

from dualrate_gen.recordings.reading import read_recording
from dualrate_gen.recordings.recording import AdcScale, Recording, Source
from dualrate_gen.recordings.resampling import resample

__all__ = ["AdcScale", "Recording", "Source", "read_recording", "resample"]
