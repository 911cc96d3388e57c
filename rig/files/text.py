"""The one decoder for users' text files: byte-order marks, UTF-16 and code pages."""

import codecs
import re
from pathlib import Path

from rig.errors import InputError

# UTF-32's marks come first: the little-endian one begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WIDE_CODE_PAGES = ["gb18030", "big5", "cp932", "cp949"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", *_WIDE_CODE_PAGES]
_SAMPLE_LINES = 200
HEAD_BYTES = 2**16


def read_text(path: str | Path, limit_bytes: int) -> str:
    """The whole of a small text file, with every line ending turned into a line feed."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
    encoding = detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not {encoding} text; save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(head: bytes) -> str:
    """The codec of a file, from all of it or from at least its first `HEAD_BYTES`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < HEAD_BYTES)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _code_page(head: bytes) -> str:
    lines = [line for line in head.splitlines() if not line.isascii()][:_SAMPLE_LINES]
    sample = b"\n".join(lines)
    for page in _WIDE_CODE_PAGES:
        if re.search("电压|電壓|電圧|전압", sample.decode(page, "replace")):  # "voltage"
            return page
    if _looks_western(sample):
        return "cp1252"
    # In a log, a degree sign is often all there is to go by, which is too little for statistics.
    for page in _WIDE_CODE_PAGES:
        if re.search("°C|℃", sample.decode(page, "replace")):
            return page
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _looks_western(sample: bytes) -> bool:
    """Accents and degree signs stand alone among ASCII; other scripts come in runs."""
    runs = bytes(byte if byte > 127 else 32 for byte in sample).split()
    undefined = any(byte in sample for byte in b"\x81\x8d\x8f\x90\x9d")
    return not undefined and sum(len(run) == 1 for run in runs) > len(runs) / 2
