"""`--design`: a header for a stream that has none of its own."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import Header
from dualrate.support.errors import DualrateError

if TYPE_CHECKING:
    from dualrate.design import Design

DesignSource: TypeAlias = "str | PathLike[str] | Design | None"
"""A design, its file, or the folder of a project."""


@dataclass(frozen=True)
class Lender:
    name: str
    headers: list[Header]

    def mismatch(self, decoder: FrameDecoder, source: str) -> DualrateError | None:
        """The error to raise if the stream so far is all of other designs."""
        seen = [*decoder.designs, *decoder.headless_designs]
        if not seen or any(header.design_id in seen for header in self.headers):
            return None
        remedy = (
            "the stream has a header of its own, so leave out --design"
            if decoder.designs
            else "give --design the folder of the project that was uploaded, as it was then"
        )
        return DualrateError(
            f"the frames of {source} are of design {seen[0]:08x}, but {self.name} has the id "
            f"{self.headers[0].design_id:08x}; {remedy}"
        )


def find_lender(design: DesignSource) -> Lender | None:
    if design is None:
        return None
    # The host's only import from the generator, which alone can work out a header. See docs/architecture.md.
    from dualrate_gen.emitter.headers import possible_headers

    return Lender(str(design) if isinstance(design, str | PathLike) else "the design", possible_headers(design))
