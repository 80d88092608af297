"""MATLAB's files, through SciPy, or through pymatreader for version 7.3, which is HDF5."""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scipy.io.matlab import MatlabOpaque, matfile_version

from dualrate_gen.recordings.formats.columns import Place
from dualrate_gen.recordings.formats.nested import read_nested
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request

_OBJECT = "an object, such as a table or a timetable"


def read(request: Request) -> Recording:
    with request.path.open("rb") as stream:
        is_hdf5 = matfile_version(stream)[0] >= 2
    if is_hdf5:
        variables, unread = _read_hdf5(request)
    else:
        variables = _load_in_child(request.path)
        unread = dict.fromkeys(_take_objects(variables, ()), _OBJECT)
    variables = {name: value for name, value in variables.items() if not name.startswith(("__", "#"))}
    return read_nested(request, "MATLAB", variables, unread)


def _load_in_child(path: Path) -> Any:
    """SciPy's C code can crash on a variable whose header is damaged. In a child process, that only ends the pipe."""
    # Without -P, the modules beside the script would hide libraries of the same names.
    command = [sys.executable, "-P", str(Path(__file__).with_name("matlab_child.py")), str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        result = pickle.load(child.stdout)
    if isinstance(result, Exception):
        raise result
    return result


def _take_objects(variables: dict[str, Any], place: Place) -> Iterator[Place]:
    """Remove the objects, whose numbers are only references to data that SciPy cannot reach."""
    for name, value in list(variables.items()):
        if isinstance(value, MatlabOpaque):
            del variables[name]
            # SciPy calls every object at the top "None".
            yield (*place, value["s0"].item().decode() if name == "None" else name)
        elif isinstance(value, dict):
            yield from _take_objects(value, (*place, name))


def _read_hdf5(request: Request) -> tuple[dict[str, Any], dict[Place, str]]:
    import h5py
    from pymatreader import read_mat

    objects: list[Place] = []

    def note(name: str, item: Any) -> None:
        if "MATLAB_object_decode" in item.attrs and not name.startswith("#"):
            objects.append(tuple(name.split("/")))

    with h5py.File(request.path, "r") as file:
        file.visititems(note)
    variables = read_mat(str(request.path.absolute()), ignore_fields=["#subsystem#", *(place[-1] for place in objects)])
    return _sorted(variables), dict.fromkeys(objects, _OBJECT)


def _sorted(value: Any) -> Any:
    """The library gives the names in an order that changes from run to run, and so would the channels' numbers."""
    if isinstance(value, dict):
        return {name: _sorted(value[name]) for name in sorted(value)}
    return [_sorted(each) for each in value] if isinstance(value, list) else value
