"""The libraries of the extra `formats`, which a plain install lacks."""

from importlib import import_module

from dualrate.support.errors import DualrateError


def require(library: str, job: str) -> None:
    """`job` starts the error, as in `writing EDF+`."""
    try:
        import_module(library)
    except ImportError as error:
        raise DualrateError(
            f'{job} needs the extra `formats`; in dualrate\'s folder, run: pip install ".[formats]"'
        ) from error
