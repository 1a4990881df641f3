"""Reading text files in the encodings that instruments and spreadsheets write."""

import codecs
import re
from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def read_text(path: str | Path, max_bytes: int = 2**31) -> str:
    """Return a file's text with "\\n" line ends."""
    file = Path(path)
    try:
        if file.stat().st_size > max_bytes:
            raise GcxgcError(f"{file.name}: is larger than {max_bytes / 2**20:.0f} MB, the limit.")
        return decode(file.read_bytes())
    except OSError as error:
        raise GcxgcError(f"{file}: cannot be read ({error.strerror}).") from error


def decode(data: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-16, UTF-8 or Windows-1252, whichever fits."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding in (None, "utf-8-sig"):
            # Only the bytes that are not UTF-8 are taken as Windows-1252: files get joined.
            text = _STRAY_BYTES.sub(_as_windows_text, data.decode("utf-8-sig", "surrogateescape"))
        else:
            text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_text(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")
