"""The design file: a design as TOML, with a comment on each setting."""

from pathlib import Path

import tomlkit
from tomlkit.exceptions import ParseError, TOMLKitError

from dualrate.design import SETTINGS, Channel, Design
from dualrate.support.encodings import decode_text
from dualrate.support.errors import DualrateError
from dualrate.support.files import StrPath, whole_file

DESIGN_VERSION = 2
MAX_BYTES = 1 << 20


def design_text(design: Design) -> str:
    document = tomlkit.document()
    document.add(tomlkit.comment("A dualrate design. Edit it, then run dualrate-gen simulate or dualrate-gen emit."))
    document.add("version", tomlkit.item(max(each.version for name, each in SETTINGS.items() if design.uses(name))))
    section = None
    moved = Channel.model_fields.keys() if design.channels else None
    for name, value in design.model_dump(mode="json", exclude=set(moved or ()), exclude_none=True).items():
        setting = SETTINGS[name]
        if not design.uses(name) and getattr(design, name) == Design.model_fields[name].default:
            continue
        if setting.section != section:
            section = setting.section
            document.add(tomlkit.nl()).add(tomlkit.comment(f"---- {section} ----"))
        document.add(tomlkit.nl()).add(tomlkit.comment(setting.help)).add(name, value)
    return document.as_string()


def save_design(design: Design, path: StrPath, *, force: bool = False) -> None:
    """Write a commented design file."""
    with whole_file(Path(path), force) as scratch:
        scratch.write_text(design_text(design), encoding="utf-8", newline="\n")


def load_design(path: StrPath) -> Design:
    """Read a design file, in any ordinary encoding."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DualrateError(f"cannot read {path}: {error.strerror}; dualrate-gen design writes a design file") from None
    if b"version" not in content.replace(b"\0", b"") and Path(path).suffix != ".toml":
        raise DualrateError(f"{path} is not a design file; dualrate-gen design makes one from a recording")
    try:
        if len(content) > MAX_BYTES:
            raise DualrateError("this is too large to be a design file; dualrate-gen design writes one")
        return _parse(decode_text(content, str(path)))
    except DualrateError as error:
        raise DualrateError(f"{path}: {error}") from None


def _parse(text: str) -> Design:
    try:
        # Text pasted from a web page brings non-breaking spaces.
        settings = tomlkit.parse(text.replace("\N{NO-BREAK SPACE}", " ")).unwrap()
    except ParseError as error:
        line = "".join(text.split("\n")[error.line - 1 : error.line])[:60].strip()
        if line.startswith("```"):
            raise DualrateError(f"line {error.line} ({line}) is a Markdown fence; delete the fences") from None
        raise DualrateError(
            f"cannot read line {error.line} ({line}): {error}; write name = value, "
            "with text in double quotes and a point as the decimal mark"
        ) from None
    except TOMLKitError as error:
        raise DualrateError(f"{error}; give each setting once") from None
    version = settings.pop("version", None)
    if isinstance(version, str):
        raise DualrateError("version is in quotes, so it is text; write the number without them")
    if type(version) is not int or version < 1:
        raise DualrateError("a design file needs a line such as version = 1; dualrate-gen design writes one")
    if version > DESIGN_VERSION:
        raise DualrateError(
            f"this file has version {version}, and this release reads up to {DESIGN_VERSION}; upgrade dualrate"
        )
    return Design(**settings)
