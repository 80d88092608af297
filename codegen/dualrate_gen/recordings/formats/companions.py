"""The other files of a record that has several. Archives and memory cards often change the case of their names."""

from pathlib import Path


def beside(path: Path, name: str) -> Path | None:
    """The file in the folder of `path` that has this name, in any case."""
    if (exact := path.parent / name).is_file():
        return exact
    return next((each for each in _files_beside(path) if each.name.casefold() == name.casefold()), None)


def wfdb_header(path: Path) -> Path | None:
    """`path` if it is a WFDB header, or else the header beside it that names it as a signal file."""
    if path.suffix.lower() == ".hea":
        return path
    if path.suffix.lower() not in (".dat", ".mat"):
        return None
    name = path.name.casefold()
    # A record with several signal files names them after itself, with an ending for each.
    headers = [each for each in _files_beside(path) if each.suffix.lower() == ".hea"]
    for header in sorted((each for each in headers if name.startswith(each.stem.casefold())), reverse=True):
        if name in header.read_text(encoding="utf-8", errors="ignore").replace("\0", "").casefold().split():
            return header
    return None


def _files_beside(path: Path) -> list[Path]:
    try:
        return sorted(path.parent.iterdir())
    except PermissionError:
        return []
