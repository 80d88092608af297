"""One JSON document of samples. Lines of JSON, one for each sample, are a table."""

import json
import re

from dualrate.support.encodings import decode_quietly, decode_text, wide_encoding
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request
from dualrate_gen.recordings.tables.text import MAX_HELD_BYTES

_NESTED_START = re.compile(r'\{\s*"|\[\s*[\[{]')
_PREAMBLE = re.compile(r"(?:\s*(?://|#|```).*\n)+")
_ROW = re.compile(r"\s*\[?[\[{].*[\]}]\s*,?\s*")
# A token that the end of the probe cuts is at most this long, unless it is a string.
_MAX_TOKEN_CHARS = 40


def is_document(start: bytes, is_whole: bool) -> bool:
    """A document that is damaged counts too, so that its lines are not taken for the rows of a table."""
    text = _bare(decode_quietly(start, wide_encoding(start))[0]).strip()
    if not text.startswith(("{", "[")):
        return False
    try:
        return json.JSONDecoder().raw_decode(text)[1] == len(text)
    except json.JSONDecodeError as error:
        if not is_whole and (error.pos > len(text) - _MAX_TOKEN_CHARS or error.msg.startswith("Unterminated")):
            return True
    except (RecursionError, ValueError):
        return True
    return bool(_NESTED_START.match(text)) and not _has_a_row_on_each_line(text)


def _bare(text: str) -> str:
    """Without comments above the document, or Markdown's fence around it. The lines keep their numbers."""
    preamble = _PREAMBLE.match(text)
    return "\n" * preamble[0].count("\n") + text[preamble.end() :].rstrip().removesuffix("```") if preamble else text


def _has_a_row_on_each_line(text: str) -> bool:
    lines = text.splitlines()
    return len(lines) > 2 and sum(bool(_ROW.fullmatch(line)) for line in lines) > len(lines) / 2


def read(request: Request) -> Recording:
    from dualrate_gen.recordings.formats.nested import read_nested

    if request.path.stat().st_size > MAX_HELD_BYTES:
        raise request.error("a JSON document may be 1 GB at most; save a shorter part, or save it as CSV, WAV or NPY")
    try:
        document = json.loads(_bare(decode_text(request.path.read_bytes(), str(request.path))))
    except json.JSONDecodeError as error:
        raise request.error(
            f"its JSON is cut or damaged on line {error.lineno:,}, at column {error.colno:,}; export it again"
        ) from None
    return read_nested(request, "JSON", document, {})
