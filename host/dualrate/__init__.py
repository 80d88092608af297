"""The host side of dualrate: designs, captures and the reconstruction of a signal. Each name loads on first use."""

from typing import TYPE_CHECKING

from dualrate.support.lazy import on_first_use

if TYPE_CHECKING:
    from dualrate.capturing.downloading import download as download
    from dualrate.capturing.iterating import iter_port as iter_port
    from dualrate.capturing.to_file import capture as capture
    from dualrate.design import Design as Design
    from dualrate.design.file import load_design as load_design, save_design as save_design
    from dualrate.link.ports import list_ports as list_ports
    from dualrate.outputs.exporting import export as export, reconstruct as reconstruct
    from dualrate.outputs.reading import Capture as Capture, read_capture as read_capture
    from dualrate.outputs.summary import info as info
    from dualrate.plotting.still import plot as plot
    from dualrate.support.errors import DualrateError as DualrateError, DualrateWarning as DualrateWarning
else:
    _HOMES = {
        "capturing.downloading": "download",
        "capturing.iterating": "iter_port",
        "capturing.to_file": "capture",
        "design": "Design",
        "design.file": "load_design save_design",
        "link.ports": "list_ports",
        "outputs.exporting": "export reconstruct",
        "outputs.reading": "Capture read_capture",
        "outputs.summary": "info",
        "plotting.still": "plot",
        "support.errors": "DualrateError DualrateWarning",
    }
    __getattr__, __dir__, __all__ = on_first_use(__name__, _HOMES)
