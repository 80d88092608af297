"""A table's text, in blocks. A long file stays on the disk, and a block is read whenever it is needed."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from dualrate.support.encodings import decode_quietly, decode_text, describe_legacy_text, wide_encoding
from dualrate.support.errors import warn
from dualrate_gen.recordings.request import Request
from dualrate_gen.recordings.tables.cells import Kind, kind_of
from dualrate_gen.recordings.tables.lines import MAX_LINE_CHARS, SAMPLE_RUNS, lines_of, sample_lines
from dualrate_gen.recordings.tables.wrapped import unwrapper

# A round limit on the text that is held in memory whole.
MAX_HELD_BYTES = 1_000_000_000
# Longer blocks spend less time in Python, and more memory.
_BLOCK_BYTES = 1 << 20
_PROBE_BYTES = 1 << 16
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]{0,20}[A-Za-z]")
_QUOTED_ROW = re.compile(r'^"((?:[^"\n]|"")*+)"[,;]*$', re.MULTILINE)
_CONTROL = re.compile(r"[\x01-\x08\x0b\x0e-\x1a\x1c-\x1f]")


@dataclass(frozen=True)
class Text:
    outline: str
    """What the format is inferred from: all the text, or of a long file some blocks from its first to its last."""
    block_count: int
    block: Callable[[int], str]
    """A block of whole lines, by its index. It lacks the newline that ends its last line."""

    def lines(self, request: Request) -> Iterator[list[str]]:
        """The lines of each block."""
        number = 1
        for index in range(self.block_count):
            yield (lines := lines_of(self.block(index), number, request))
            number += len(lines)
            request.advance((index + 1) / self.block_count)


def held_text(text: str) -> Text:
    edges = [0]
    while end := text.find("\n", edges[-1] + _BLOCK_BYTES, len(text) - 1) + 1:
        edges.append(end)
    spans = list(pairwise([*edges, len(text)]))
    return Text(text, len(spans), lambda index: text[slice(*spans[index])].removesuffix("\n"))


def check_holdable(request: Request) -> None:
    if request.path.stat().st_size > MAX_HELD_BYTES:
        raise request.error(
            "a table of this kind may be 1 GB at most; save a shorter part, or save it as plain CSV, WAV or NPY"
        )


def read_text(request: Request) -> Text:
    with request.path.open("rb") as stream:
        probe = stream.read(_PROBE_BYTES)
    is_wide = wide_encoding(probe) is not None
    if _is_binary(probe):
        raise request.error(
            "it is not WAV, FLAC, NPY, a capture, a table of text or another known format; export it as one of those, "
            "give --raw if it holds bare samples, or put its .hea or .cfg beside it if it is WFDB or COMTRADE"
        )
    if not is_wide and len(edges := _block_edges(request)) > SAMPLE_RUNS + 1:
        return _text_on_disk(edges, request)
    check_holdable(request)
    text = _without_controls(decode_text(request.path.read_bytes(), str(request.path)))
    text = _quote_mender(text)(text)
    return held_text(unwrapper(text, request)(text))


def _is_binary(probe: bytes) -> bool:
    """Whether the bytes hold many control codes, or many that are not ASCII in lines that are not alike."""
    text, legacy_line = decode_quietly(probe, encoding := wide_encoding(probe))
    if len(_CONTROL.findall(text)) > 0.05 * len(text):
        return True
    if not (legacy_line or encoding) or len(text.encode("ascii", "ignore")) >= 0.9 * len(text):
        return False
    # A table in another code page repeats its wording from row to row.
    wordings = Counter(re.sub(r"[-+\d.,\s]+", "", line) for line in text.split("\n") if re.search(r"\d", line))
    return sum(count for count in wordings.values() if count > 1) <= len(text) / 500


def _block_edges(request: Request) -> list[int]:
    """Where each block starts, and then the file's size. Empty if the file has too few newlines to be cut up."""
    edges, size = [0], request.path.stat().st_size
    with request.path.open("rb") as stream:
        while edges[-1] < size:
            stream.seek(edges[-1] + _BLOCK_BYTES)
            if len(stream.readline(MAX_LINE_CHARS)) == MAX_LINE_CHARS:
                return []
            edges.append(min(stream.tell(), size))
    return edges


def _text_on_disk(edges: list[int], request: Request) -> Text:
    count, has_warned = len(edges) - 1, False

    def read(index: int) -> bytes:
        with request.path.open("rb") as stream:
            stream.seek(edges[index])
            return stream.read(edges[index + 1] - edges[index])

    # The last block may be short, so the one before it is taken too.
    spread = sorted({*(count * run // SAMPLE_RUNS for run in range(SAMPLE_RUNS)), count - 2, count - 1})
    outline = _without_controls("".join(decode_quietly(read(index))[0] for index in spread))
    mend_quotes = _quote_mender(outline)
    unwrap = unwrapper(outline, request)

    def block(index: int) -> str:
        nonlocal has_warned
        text, legacy_line = decode_quietly(read(index))
        if legacy_line and not has_warned:
            has_warned, lines_before = True, sum(read(earlier).count(b"\n") for earlier in range(index))
            warn(describe_legacy_text(str(request.path), lines_before + legacy_line))
        return unwrap(mend_quotes(_without_controls(text))).removesuffix("\n")

    return Text(unwrap(mend_quotes(outline)), count, block)


def _without_controls(text: str) -> str:
    text = text.replace("\0", "")
    return _COLOUR_CODE.sub("", text) if "\x1b" in text else text


def _quote_mender(outline: str) -> Callable[[str], str]:
    """A function by which single quotes around cells become double ones, or quotes around whole rows go."""
    if '"' in outline:
        # A spreadsheet that opened the table with the wrong separator saves each row as one cell.
        sample = sample_lines(outline)
        rows = [match[1] for line in sample if (match := _QUOTED_ROW.fullmatch(line))]
        if sum("\t" in row or kind_of(row) is Kind.TEXT for row in rows) > len(sample) / 2:
            return lambda text: _QUOTED_ROW.sub(lambda match: match[1].replace('""', '"'), text)
    elif re.match(r"\s*'[^'\n]*'[,;\t]", outline):
        return lambda text: text.replace("'", '"')
    return lambda text: text
