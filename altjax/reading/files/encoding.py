"""From bytes to text."""

import codecs
import re

from altjax.errors import Advice, InputError

# UTF-32's marks come first, because one of them begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A misread degree sign would hide the unit of a temperature.
_DEGREE_SIGNS = {
    rb"(?<![\x80-\xff])(\x81\x8b[CFK]\b|\x81\x8e)": "cp932",
    rb"(?<![\x80-\xff])(\xa1\xe3[CFK]\b|\xa1\xe6|\xa8\x48)(?![\x80-\xff])": "gb18030",
    rb"(?<![\x80-\xff])(\xa1\xc6[CFK]\b|\xa1\xc9|\xa2\xb5)(?![\x80-\xff])": "cp949",
    rb"(?<![\x80-\xff])(\xa2\x58[CFK]\b|\xa2[\x4a\x4b]\b)": "cp950",
    rb"\xa1[CFK]\b": "mac-roman",
    rb"\xf8[CFK]\b": "cp850",
}
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
# Without this list, the detector picks rare code pages from the few words that a table holds.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_NAMING = Advice('encoding="cp1252"', "--encoding cp1252")
_FIX = f"Give the file's encoding, as in {_NAMING}, or save it as UTF-8 CSV."


def _evident(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > min(len(raw), 2000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    # UTF-8 with a few stray bytes is still UTF-8, and decoding it will point at them.
    text = raw.decode("utf-8", errors="replace")
    stray = text.count("\ufffd") - raw.count("\ufffd".encode())
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - stray
    return "utf-8" if sound >= 3 * stray else None


def _guess(raw: bytes) -> str:
    for sign, encoding in _DEGREE_SIGNS.items():
        if re.search(sign, raw[:10_000]):
            return encoding
    # A few accents among numbers are too little for a statistical guess.
    if not _NOT_WESTERN.search(raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in raw.splitlines() if not line.isascii())
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "latin-1" if best is None else best.encoding


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, str, bool]:
    """The text, its encoding, and whether that is a guess."""
    known = encoding or _evident(raw)
    encoding = known or _guess(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r} for {source}. {_FIX}", _NAMING) from None
    except UnicodeDecodeError as error:
        row, byte = raw.count(b"\n", 0, error.start) + 1, raw[error.start : error.end].hex()
        raise InputError(
            f"{source} is not {encoding} text: row {row} holds the byte 0x{byte}. {_FIX}", _NAMING
        ) from None
    if control := _CONTROL.search(text):
        row = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{source} is neither {encoding} text nor an xlsx, xls or ods workbook: row {row} "
            f"holds the control character {control[0]!r}. {_FIX}",
            _NAMING,
        )
    return text, encoding, not known
