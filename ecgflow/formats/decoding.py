"""From bytes to text, for every file that a person may have saved again."""

import codecs
from collections.abc import Iterable, Iterator

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FALLBACK = "cp1252"
"""The code page for text that is not Unicode. Digits and the micro sign are the same in most."""


def detect_encoding(head: bytes, whole: bool = False) -> str:
    """The codec for a file that starts with `head`, or that is `head` if `whole`."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=whole)
    except UnicodeDecodeError:
        return FALLBACK
    return "utf-8"


def decode(data: bytes) -> str:
    """A whole file as text, with no byte-order mark and with every line end as a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised; anything else is read as Windows-1252. It never
    raises: a byte with no meaning becomes U+FFFD.
    """
    return "".join(decode_pieces([data], detect_encoding(data, whole=True)))


def decode_pieces(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Like `decode`, for a file that comes in pieces cut anywhere."""
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    after_return = False
    for piece in pieces:
        if text := decoder.decode(piece):
            skip = after_return and text[0] == "\n"
            after_return = text[-1] == "\r"
            yield _plain(text[skip:])
    yield _plain(decoder.decode(b"", final=True))


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")
