"""The check of a board's flash. It uses a sector of its own, and leaves the log alone."""

from dualrate.format.flash_log import FLASH_BYTES
from dualrate.link.connection import Connection, PortLostError
from dualrate.link.flash import Flash
from dualrate.support.errors import DualrateError
from dualrate.support.text import counted, with_prefix
from dualrate_gen.resources.flash import flash_of
from dualrate_hil.checking.verdict import Finding


def check_flash(connection: Connection, board_name: str) -> list[Finding]:
    try:
        found = Flash(connection).test()
    except PortLostError:
        raise
    except DualrateError as error:
        return [Finding("flash", str(error), failed=True)]
    slowest = flash_of(board_name)[1]
    times = {
        "erases a sector": (found.erase_s, slowest.erase_s),
        "programs a page": (found.program_s, slowest.program_s),
    }
    faults = [
        f"the design allows {with_prefix(limit_s, 's')} for the time in which it {work}"
        for work, (taken_s, limit_s) in times.items()
        if taken_s > limit_s
    ]
    if found.size_bytes < FLASH_BYTES:
        faults.append(f"the log needs {FLASH_BYTES >> 10} kB")
    if found.wrong_bytes:
        faults.append(f"{counted(found.wrong_bytes, 'byte')} read back wrong, so it is worn out or write-protected")
    speeds = " and ".join(f"{work} in {with_prefix(taken_s, 's', 2)}" for work, (taken_s, _) in times.items())
    text = f"id {found.jedec_id:06x}, {found.size_bytes >> 10} kB; it {speeds}"
    return [Finding("flash", "; ".join([text, *faults]), failed=bool(faults))]
