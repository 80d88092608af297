"""The files in firmware/boards, and what they say of each board's link."""

import tomllib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the firmware inside the package; a checkout keeps it at the top.
FIRMWARE = _PACKAGE / "firmware" if (_PACKAGE / "firmware").is_dir() else _PACKAGE.parents[1] / "firmware"

UART_BAUDS = (
    115_200, 9600, 57_600, 38_400, 19_200, 4800, 2400, 230_400, 460_800, 921_600,
    14_400, 28_800, 250_000, 500_000, 1_000_000, 2_000_000,
)  # fmt: skip
"""The baud rates at which every board can send on a header pin. The default comes first, then the more common ones."""


def board_names() -> list[str]:
    return sorted(path.stem for path in (FIRMWARE / "boards").glob("*.toml"))


def read_facts(path: Path) -> dict[str, Any]:
    """Read a board file. It inherits the keys of the file that its `like` names, but only one level deep."""
    facts = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    base = tomllib.loads(path.with_stem(str(facts.pop("like"))).read_text("utf-8-sig")) if "like" in facts else {}
    tables = {
        key: base[key] | facts[key] for key in facts if isinstance(base.get(key), dict) and isinstance(facts[key], dict)
    }
    return base | facts | tables


@cache
def links() -> list[dict[str, Any]]:
    """Each board's `[link]` table. A faulty file is passed over here, and reported when that board is asked for."""
    tables = []
    for name in board_names():
        with suppress(OSError, ValueError, KeyError, TypeError):
            tables.append(read_facts(FIRMWARE / "boards" / f"{name}.toml")["link"])
    return tables


def usual_bauds(title: str | None = None) -> list[int]:
    """The baud rates of the links with this title, or of all if none has it. A board's default comes first."""
    named = [link for link in links() if link.get("title") == title]
    return list(dict.fromkeys(baud for link in named or links() for baud in link.get("bauds", ())))
