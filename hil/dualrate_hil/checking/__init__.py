"""The check of any board against the model."""

import math
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib.metadata import version

from dualrate.format import commands
from dualrate.format.frames import CAUSES, Header
from dualrate.link.connection import Connection, PortLostError, open_port
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath
from dualrate.support.terminal import quoted
from dualrate.support.text import as_duration, with_prefix
from dualrate_hil.checking.comparison import compare
from dualrate_hil.checking.conversation import Conversation, SilenceError
from dualrate_hil.checking.flash import check_flash
from dualrate_hil.checking.live import sample_live
from dualrate_hil.checking.vectors import Vector, make_vectors
from dualrate_hil.checking.verdict import Finding, Verdict
from dualrate_hil.project import Project, open_project

# More attempts forgive a worse link, and wait longer for a board that does not answer at all.
MAX_ATTEMPTS = 3
# With its share of the command around it, and of the status frame that answers that.
BYTES_PER_TEST_CODE = 2.5
# A check that is longer than this says so.
LONG_CHECK_S = 30.0


def check(
    folder: StrPath,
    port: str | None = None,
    *,
    seconds: float = 3.0,
    baud: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Verdict:
    """Run test vectors through the board's engine, then sample live for `seconds`. The board is left sampling."""
    if not 0 < seconds < math.inf:
        raise DualrateError(f"--seconds {seconds:g} is not a time to sample for; give a positive number")
    project = open_project(folder)
    with open_port(port, baud or project.plan.design.baud) as connection:
        conversation = Conversation(connection, project.uart_baud)
        header = connection.header or conversation.describe()
        _check_design(project, header, connection)
        findings = _circumstances(header, connection)
        retried: list[str] = []
        try:
            for name, step in _steps(conversation, project, seconds, progress or (lambda share: None)):
                findings += _with_retries(step, partial(retried.append, name))
        except (SilenceError, PortLostError) as error:
            findings.append(Finding("link", str(error), failed=True))
        finally:
            _leave_sampling(conversation, is_answering=findings[-1].topic != "link")
    if retried:
        count = "1 retry" if len(retried) == 1 else f"{len(retried)} retries"
        findings.append(Finding("retries", f"{count} after a lost frame, in {', '.join(dict.fromkeys(retried))}"))
    return Verdict(tuple(findings))


def _steps(
    conversation: Conversation, project: Project, seconds: float, progress: Callable[[float], None]
) -> Iterator[tuple[str, Callable[[], list[Finding]]]]:
    """Each step's name, and a function that runs it. Each starts with a restart, so it can be run again."""
    vectors = make_vectors(project.plan)
    line_s = BYTES_PER_TEST_CODE * conversation.byte_s * sum(vector.codes.size for vector in vectors)
    if line_s > LONG_CHECK_S and not conversation.connection.is_virtual:
        warn(f"at {project.uart_baud} baud the test vectors take {as_duration(line_s)} or more")

    def run_vector(vector: Vector) -> list[Finding]:
        return [compare(conversation, project.plan, vector)]

    for done, vector in enumerate(vectors, 1):
        yield vector.name, partial(run_vector, vector)
        progress(done / (len(vectors) + 1))
    if project.plan.design.link == "flash":
        yield "flash", partial(check_flash, conversation.connection, project.board.name)
    pins = [channel.adc_pin for channel in project.plan.design.all_channels]
    yield "live", partial(sample_live, conversation, seconds, pins)


def _with_retries(step: Callable[[], list[Finding]], note_retry: Callable[[], None]) -> list[Finding]:
    """A lost command or answer shows as silence. A fault of the board's own is never retried."""
    for _ in range(MAX_ATTEMPTS - 1):
        with suppress(SilenceError):
            findings = step()
            failures = [finding for finding in findings if finding.failed]
            if not failures or not all(finding.link_lost for finding in failures):
                return findings
        note_retry()
    return step()


def _leave_sampling(conversation: Conversation, is_answering: bool) -> None:
    with suppress(SilenceError, PortLostError):
        if is_answering:
            # Waiting for the answer keeps the port open until the command is out.
            conversation.restart()
        else:
            conversation.connection.write(commands.restart())


def _check_design(project: Project, header: Header, connection: Connection) -> None:
    if header.design_id == project.plan.design_id:
        return
    folder = quoted(project.folder)
    remedy = f"flash this one with `pio run -d {folder} -t upload`"
    if connection.is_virtual:
        remedy = f"serve this one with `dualrate-hil serve {folder} REC`"
    raise DualrateError(
        f"the board on {connection.device} runs design {header.design_id:08x} (for {header.description.board}), but "
        f"{project.folder} holds design {project.plan.design_id:08x} (for {project.board.name}); {remedy}, "
        "or check with the board's own project"
    )


def _circumstances(header: Header, connection: Connection) -> list[Finding]:
    description = header.description
    link = "a pseudo-terminal" if connection.is_virtual else f"{connection.baud} baud"
    if listed := connection.listed:
        link = f"{listed.board or listed.product}, USB {listed.usb_id}, {link}"
    channels = f"{len(description.channels)} channels, " if description.other_channels else ""
    cause = CAUSES[header.cause] if header.cause is not None and header.cause < len(CAUSES) else "unknown"
    return [
        Finding("host", f"dualrate {version('dualrate')}, Python {platform.python_version()}, {platform.platform()}"),
        Finding("port", f"{connection.device}, {link}"),
        Finding(
            "design",
            f"{header.design_id:08x} for {description.board}: {channels}{description.mode} at "
            f"{with_prefix(description.rate_hz, 'Hz')}, strides {', '.join(map(str, description.strides))}",
        ),
        Finding("last start", cause),
    ]
