"""Finding a text's encoding, and turning it into UTF-8."""

import codecs

from flowprep._base.errors import FlowError
from flowprep._tables.code_pages import guess_code_page

_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)

# An undecodable byte becomes 0xFF, which is not UTF-8 either, so it costs only its own row.
_KEEP_BAD = "flowprep-keep-bad"
codecs.register_error(_KEEP_BAD, lambda error: ("\udcff", getattr(error, "end", 0)))


def checked_encoding(encoding: str) -> str:
    """Python's name for what the user gave to `--encoding`."""
    try:
        b"text".decode(encoding, _KEEP_BAD)
    except (LookupError, ValueError):
        raise FlowError(
            f"--encoding {encoding} is not known. Give a name such as utf-8, cp1252 or gbk."
        ) from None
    name = codecs.lookup(encoding).name
    return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)


def is_wide(encoding: str) -> bool:
    """Whether a line break is anything but its ASCII byte, so that bytes cannot be cut at one."""
    return "\n".encode(encoding) != b"\n"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2], head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 20:
            return encoding
    return None


def guess_encoding(sample: bytes) -> str:
    """The likeliest encoding of some whole lines."""
    if sample.isascii():
        return "utf-8"
    text = sample.decode(errors="replace")
    bad = text.count("\ufffd") - sample.count("\ufffd".encode())
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    return "utf-8" if good >= 2 * bad else guess_code_page(sample)


def to_utf8(data: bytes, encoding: str) -> bytes:
    """Whole lines in UTF-8. Those in a wide encoding have been through a `Narrower` already."""
    if encoding == "utf-8" or is_wide(encoding) or data.isascii():
        return data
    return data.decode(encoding, _KEEP_BAD).encode(errors="surrogateescape")


class Narrower:
    """Makes each line of a stream end in the byte for a line feed, piece by piece."""

    def __init__(self, encoding: str, bare_returns: bool = False) -> None:
        decoder = codecs.getincrementaldecoder(encoding)
        self._decoder = decoder(_KEEP_BAD) if is_wide(encoding) else None
        self._bare_returns = bare_returns

    def __call__(self, data: bytes) -> bytes:
        """The next piece; an empty one ends the stream."""
        if self._decoder is not None:
            data = self._decoder.decode(data, final=not data).encode(errors="surrogateescape")
        return data.replace(b"\r", b"\n") if self._bare_returns else data
