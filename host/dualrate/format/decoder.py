"""From bytes, in pieces of any size, to the frames that pass their CRC."""

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from dualrate.format import frames, notes
from dualrate.format.envelope import (
    CRC_BYTES,
    BodyReader,
    Kind,
    MalformedError,
    decode_frame,
    encode_frame,
    find_design_id,
)
from dualrate.format.frames import LAST_PART, Data, End, Header, Status, Unreadable
from dualrate.format.notes import SIGNATURE, FileStart, Note, NoteKind

Frame = Header | Unreadable | Status | End | Data | Note | FileStart
Located = tuple[int, Frame]
"""The offset of a frame's first byte, and the frame."""

MAX_FRAME_BYTES = 1 << 15
MAX_WAITING_BYTES = 1 << 22

# The kinds whose CRC is seeded with the design id, so that they can be checked only once a header is known.
_DESIGN_KINDS = frozenset((Kind.STATUS, Kind.END, Kind.DATA, Kind.LIMITED_DATA, Kind.HELD_DATA))
_MIN_FRAME_BYTES = 6
# Round limits on what garbage can cost: the memory charged for each waiting item, and the CRCs tried on one piece.
_WAITING_OVERHEAD_BYTES = 64
_MAX_STARTS_TRIED = 1024
# A frame's second byte is its kind.
_FRAME_START = re.compile(rb"[^\x01](?=[\x01-\x06])", re.DOTALL)
_HEADER_START = re.compile(rb"[^\x01](?=\x01)", re.DOTALL)


class FrameDecoder:
    """Gives valid frames in the order in which they were sent.

    Frames that fail their CRC wait for the next header, since they may belong to a design that is not known yet.
    Those that pass under it are returned before it, preceded by a stand-in for the header that they missed.
    """

    def __init__(
        self, header: Header | None = None, offset: int = 0, lent: Iterable[Header] = (), bare: bool = False
    ) -> None:
        """To start in the middle of a stream, give the header in force and the offset of the first byte.

        Each of the `lent` stand-ins comes into force at a frame that passes its CRC under it.
        In a `bare` file, what lies before the first frame and after the last is not the stream's, and so no damage.
        """
        self.header = header
        self.designs: list[int] = []
        """The id of each design that has had a header, its own or a lent one."""
        self.headless_designs: dict[int, int] = {}
        """The id of each design that has had only frames, with the offset of its first."""
        self.offset = offset
        """The offset of the next byte to be pushed."""
        self.note_bytes = 0
        """Bytes that the host wrote, and so were never on the wire."""
        self.damaged_bytes = 0
        self.first_damage: int | None = None
        """The offset of the first byte that belongs to no valid frame."""
        self.cut_bytes = 0
        """After `finish`, the length of a last frame that has no end."""
        self.leading_bytes = self.trailing_bytes = 0
        """In a bare file, the bytes before the first frame and, after `finish`, those after the last."""
        self.header_body = b""
        """The last header's body, in one part."""
        self._header_parts: list[bytes] = []
        self._header_offset = 0
        """That of the first part, which is where a header in parts begins."""
        self._lent = {each.design_id: each for each in lent}
        self._bare = bare
        self._damaged_before_frame: int | None = None
        """`damaged_bytes` at the last valid frame."""
        self._last_failed: tuple[int, bytes, int] | None = None
        """Since then, the last piece that looked like a frame: its offset, its bytes and its design id."""
        self._tail = self._last_piece = b""
        self._in_later_version = False
        self._waiting: deque[tuple[int, bytes | Note]] = deque()
        self._waiting_bytes = 0
        self._found: list[Located] = []

    @property
    def header_frame(self) -> bytes:
        """What a file that starts at the next frame needs first: the run's header, or else its design's."""
        if self.header and self.header.cause is None:
            return notes.encode_lent_header(self.header)
        return encode_frame(Kind.HEADER, self.header_body) if self.header else b""

    @property
    def is_idle(self) -> bool:
        """No byte so far still waits for later ones."""
        return not (self._tail or self._waiting or self._header_parts)

    def skip(self, size: int, note_bytes: int, damaged_bytes: int) -> None:
        """While idle, pass over bytes that end with a valid frame and change no header."""
        if damaged_bytes:
            self._count_damage(self.offset, damaged_bytes)
        self.offset, self.note_bytes = self.offset + size, self.note_bytes + note_bytes
        self._reach_frame()

    def push(self, data: bytes) -> list[Frame]:
        return [frame for _, frame in self.locate(data)]

    def locate(self, data: bytes) -> list[Located]:
        """Like `push`, with offsets."""
        offset = self.offset - len(self._tail)
        self.offset += len(data)
        *pieces, self._tail = (self._tail + data).split(b"\0")
        for piece in pieces:
            if piece:
                self._take(offset, piece)
            offset += len(piece) + 1
        if (excess := len(self._tail) - 2 * MAX_FRAME_BYTES) > 0:
            self._count_damage(offset, excess)
            self._tail = self._tail[excess:]
        return self._collect()

    def finish(self) -> list[Located]:
        """No more bytes will come."""
        tail, self._tail = self._tail, b""
        offset = self.offset - len(tail)
        if tail and not (self._accept(offset, tail) or self._borrow(offset, tail)):
            self.cut_bytes = len(tail)
        self._give_up_waiting()
        if self._bare and (damaged := self._damaged_before_frame or 0) < self.damaged_bytes:
            self.trailing_bytes = self.damaged_bytes - damaged + self.cut_bytes
            self.damaged_bytes, self.cut_bytes = damaged, 0
        return self._collect()

    def _collect(self) -> list[Located]:
        found, self._found = self._found, []
        return found

    def _take(self, offset: int, piece: bytes) -> None:
        if self._accept(offset, piece):
            return
        if SIGNATURE in piece:
            self._take_signatures(offset, piece)
        elif not (self._in_later_version or self._borrow(offset, piece) or self._salvage(offset, piece)):
            self._look_for_design(offset, piece)
            self._wait(offset, piece)

    def _borrow(self, offset: int, piece: bytes) -> bool:
        """Handle the piece if it is a frame of a lent design that is not in force, and return whether it was."""
        for header in self._lent.values() if _may_be_design_frame(piece) else ():
            if decode_frame(piece, header.design_id):
                self._wait(offset, piece)
                self._retry_waiting(header)
                return True
        return False

    def _look_for_design(self, offset: int, piece: bytes) -> None:
        """Two different frames in a row that pass under one id show a design whose header has not come."""
        if not _may_be_design_frame(piece):
            return
        last = self._last_failed
        if last and decode_frame(piece, last[2]):
            if piece != last[1] and last[2] not in self.designs:
                self.headless_designs.setdefault(last[2], last[0])
        elif (design_id := find_design_id(piece)) is not None:
            self._last_failed = (offset, piece, design_id)

    def _take_signatures(self, offset: int, piece: bytes) -> None:
        """Start afresh at each appended file. The file before it may end in mid-frame."""
        for index, part in enumerate(piece.split(SIGNATURE)):
            if index:
                self._start_file(offset, part[0] if part else 0)
                offset, part = offset + len(SIGNATURE) + 1, part[1:]
            if part:
                self._take(offset, part)
            offset += len(part)

    def _start_file(self, offset: int, version: int) -> None:
        self._reach_frame()
        self._bare = False
        self.header, self._in_later_version = None, version > notes.FILE_VERSION
        self.note_bytes += len(SIGNATURE) + 2
        self._found.append((offset, FileStart()))
        if self._in_later_version:
            self._found.append((offset, Unreadable(f"at byte {offset} starts {notes.describe_later_version(version)}")))

    def _decode(self, piece: bytes) -> tuple[int, bytes] | None:
        if self._in_later_version or not _MIN_FRAME_BYTES <= len(piece) <= MAX_FRAME_BYTES:
            return None
        if piece[1] not in _DESIGN_KINDS:
            return decode_frame(piece)
        return decode_frame(piece, self.header.design_id) if self.header else None

    def _accept(self, offset: int, piece: bytes) -> bool:
        """Handle the bytes between two zeros if they pass the CRC, and return whether they did."""
        if (content := self._decode(piece)) is None:
            return False
        kind, body = content
        try:
            if kind in _DESIGN_KINDS:
                self._take_design_frame(offset, kind, body, piece)
            elif kind == Kind.HEADER:
                self._take_header(offset, body)
            elif kind >= notes.FIRST_NOTE_KIND:
                self._take_note(offset, kind, body)
                self.note_bytes += len(piece) + 1
        except MalformedError:
            self._count_damage(offset, len(piece))
        self._last_piece = piece
        return True

    def _take_design_frame(self, offset: int, kind: int, body: bytes, piece: bytes) -> None:
        header, damaged_before = self.header, self.damaged_bytes
        assert header
        frame = _parse_design_frame(kind, body, header)
        if self._bare and self._waiting and isinstance(frame, Data):
            frame.has_rival = self._follows_rival(frame, body, piece)
        self._reach_frame()
        self._header_parts = []
        if header.run_tag is not None and body[0] != header.run_tag:  # Another run, whose header was lost.
            self.header = header.stand_in(body[0])
            self._found.append((offset, self.header))
        if isinstance(frame, Status) and self.damaged_bytes > damaged_before:
            frame = replace(frame, after_damage=True)
        self._found.append((offset, frame))

    def _follows_rival(self, frame: Data, body: bytes, piece: bytes) -> bool:
        """Whether the bytes that wait start with this frame's tag, number and tick, and are not a repeated packet."""
        cut, reader = self._waiting[0][1], BodyReader(frame.body)
        if not isinstance(cut, bytes) or piece.startswith(cut) or cut.endswith(self._last_piece[-CRC_BYTES:]):
            return False
        for _ in ("number", "tick"):
            reader.varint()
        start = body[: len(body) - len(reader.rest())]
        # After the code byte and the kind, COBS changes only the zeros.
        return len(cut) > 2 + len(start) and all(
            ours in (0, theirs) for ours, theirs in zip(start, cut[2:], strict=False)
        )

    def _join_header(self, body: bytes) -> bytes | None:
        """Collect the parts of a header of version 2. Returns its body in one part, once all have come in order."""
        start, number, parts = body[:2], body[2] & ~LAST_PART, self._header_parts
        follows = number == len(parts) and all(part[:2] == start for part in parts)
        self._header_parts = parts = [*parts, body] if follows else [] if number else [body]
        if not parts or not body[2] & LAST_PART:
            return None
        self._header_parts = []
        return start + bytes([LAST_PART]) + b"".join(part[3:] for part in parts)

    def _take_header(self, offset: int, body: bytes) -> None:
        if len(body) > 2 and body[0] == 2:
            if not body[2] & ~LAST_PART:
                self._header_offset = offset
            if not (body := self._join_header(body) or b""):
                return
            offset = self._header_offset
        header = frames.parse_header(body)
        if isinstance(header, Header):
            self._retry_waiting(header)
            self.header, self.header_body = header, body
        self._reach_frame()
        self._found.append((offset, header))

    def _take_note(self, offset: int, kind: int, body: bytes) -> None:
        if kind == NoteKind.SPARE_HEADER:
            if isinstance(header := frames.parse_header(body), Header):
                self._retry_waiting(header, header)
        elif kind == NoteKind.LENT_HEADER:
            if isinstance(header := frames.parse_header(body), Header):
                self._lent[header.design_id] = header.stand_in()
        elif note := notes.parse_note(kind, body):
            if self._waiting:
                self._wait(offset, note)
            else:
                self._found.append((offset, note))

    def _salvage(self, offset: int, piece: bytes) -> bool:
        """Find a valid frame at the end of a piece: noise, or a damaged zero, joins it to what came before."""
        starts = (_FRAME_START if self.header else _HEADER_START).finditer(piece, max(1, len(piece) - MAX_FRAME_BYTES))
        for start in (match.start() for match in islice(starts, _MAX_STARTS_TRIED)):
            if self._decode(piece[start:]):
                before = piece[:start]
                if self._accept(offset, before[:-1]):
                    self._count_damage(offset + start - 1, 1)
                elif not self._accept(offset, before):
                    self._wait(offset, before)
                return self._accept(offset + start, piece[start:])
        return False

    def _wait(self, offset: int, item: bytes | Note) -> None:
        self._waiting.append((offset, item))
        self._waiting_bytes += _cost(item)
        self._give_up_waiting(MAX_WAITING_BYTES)

    def _reach_frame(self) -> None:
        """A valid frame has come, so whatever still waits before it is no frame."""
        self._give_up_waiting()
        if self._bare and self._damaged_before_frame is None:
            self.leading_bytes, self.damaged_bytes, self.first_damage = self.damaged_bytes, 0, None
        self._damaged_before_frame, self._last_failed = self.damaged_bytes, None

    def _give_up_waiting(self, keep_bytes: int = 0) -> None:
        """Shrink the waiting list to `keep_bytes`, oldest first. Its bytes count as damage, and its notes come out."""
        while self._waiting_bytes > keep_bytes:
            offset, item = self._waiting.popleft()
            self._waiting_bytes -= _cost(item)
            if isinstance(item, bytes):
                self._count_damage(offset, len(item))
            else:
                self._found.append((offset, item))

    def _retry_waiting(self, header: Header, announced: Header | None = None) -> None:
        """Check the waiting frames again under a new design id. `announced` is their own header, if it is known."""
        if header.design_id not in self.designs:
            self.designs.append(header.design_id)
            self.headless_designs.pop(header.design_id, None)
        if not self._waiting or (self.header and self.header.design_id == header.design_id):
            return
        waiting, self._waiting, self._waiting_bytes = self._waiting, deque(), 0
        self.header = announced or header.stand_in()
        first = len(self._found)
        for offset, item in waiting:
            if isinstance(item, bytes):
                self._take(offset, item)
            else:
                self._wait(offset, item)
        for index, (offset, frame) in enumerate(self._found[first:], first):
            if isinstance(frame, Data | Status | End):
                self._found.insert(index, (offset, announced or header.stand_in()))
            if isinstance(frame, Header | Data | Status | End):  # Frames with another run tag have their stand-in.
                break

    def _count_damage(self, offset: int, size: int) -> None:
        self.damaged_bytes += size
        self.first_damage = offset if self.first_damage is None else min(offset, self.first_damage)


def _may_be_design_frame(piece: bytes) -> bool:
    return _MIN_FRAME_BYTES <= len(piece) <= MAX_FRAME_BYTES and piece[1] in _DESIGN_KINDS


def _parse_design_frame(kind: int, body: bytes, header: Header) -> Data | Status | End:
    description = header.description
    body = body if header.run_tag is None else body[1:]
    if kind == Kind.STATUS:
        return frames.parse_status(body, description.version, len(description.channels))
    if kind == Kind.END:
        return frames.parse_end(body)
    if description.coding:
        return frames.parse_subband_data(body, kind, description.strides, description.coding.channels)
    if kind == Kind.HELD_DATA:
        raise MalformedError("this codec has no such frame")
    return frames.parse_data(body, kind == Kind.LIMITED_DATA)


def _cost(item: bytes | Note) -> int:
    return _WAITING_OVERHEAD_BYTES + (len(item) if isinstance(item, bytes) else 0)
