"""Text in any encoding, as UTF-8."""

import codecs
import re
from itertools import islice
from pathlib import Path

from bayes_reserve.errors import InputError, option
from bayes_reserve.reading.forms.settings import Reading

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_FOREIGN_CELL = re.compile(rb"[\x80-\xff][^,;\t\r\n]*")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][¹³¼½¾¿±£¥][A-Za-z]")
_CELLS_SAMPLED = 200


def as_utf8(content: bytes, path: Path, reading: Reading) -> bytes:
    """The text of a file, without its byte-order mark."""
    encoding = _marked(content)
    if encoding or not _is_utf8(content):
        encoding = encoding or reading.encoding or _code_page(content, path, reading)
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            raise _not_text(content, getattr(error, "start", 0), path, encoding) from None
    if (zero := content.find(b"\0")) >= 0:
        raise InputError(
            f"{path}, row {_row(content, zero)}: holds a zero byte, so the file is damaged or is "
            "not text. Export it again as CSV, Excel or Parquet."
        )
    return content


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside every Latin letter and digit.
    even, odd = (content[start:2000:2].count(0) / len(content[:2000] or " ") for start in (0, 1))
    if max(even, odd) > 0.25 and min(even, odd) < 0.05:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _code_page(content: bytes, path: Path, reading: Reading) -> str:
    """The likeliest Windows code page. A wrong one garbles names, but no date or amount."""
    cells = [
        re.split(rb"[,;\t\r\n]", content[max(found.start() - 30, 0) : found.end()])[-1]
        for found in islice(_FOREIGN_CELL.finditer(content), _CELLS_SAMPLED)
    ]
    broken = [cell for cell in cells if not _is_utf8(cell)]
    sample = b" ".join(dict.fromkeys(cells))
    western = sample.decode("cp1252", "replace")
    encoding: str | None = "cp1252"
    if len(broken) < len(cells) / 2:  # UTF-8 with stray bytes, which no code page mends
        encoding = None
    elif "\ufffd" in western or _NOT_WESTERN.search(western):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else None
    if encoding is None:
        return "utf-8"  # which fails, at the row to name
    reading.warnings.append(
        f"{path} is not UTF-8, and is read as {encoding}. If "
        f"{broken[0].decode(encoding, 'replace')[:40]!r} is misspelt, give the right code page, "
        f"as in {option('encoding', 'cp1250')}."
    )
    return encoding


def _not_text(content: bytes, position: int, path: Path, encoding: str) -> InputError:
    return InputError(
        f"{path}, row {_row(content, position)}: is not {encoding.removesuffix('-sig')} text. Save "
        f"it as CSV UTF-8, or give its code page, as in {option('encoding', 'cp1252')}."
    )


def _row(content: bytes, position: int) -> int:
    return max(content.count(end, 0, position) for end in (b"\n", b"\r")) + 1
