"""Reading text files in the encodings that instruments and spreadsheets write."""

import codecs
import re
from itertools import filterfalse, islice
from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import warned

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WORD_ENDS = re.compile(r"[\s,;]")
_WESTERN = "cp1252"
# The code pages in which Windows, DOS and the Mac save text. Rarer ones only mislead the guess.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 850)),
    *("cp932", "cp949", "gb18030", "big5hkscs", "mac-roman"),
)
# A few letters tell a detector little. These signs, and these letters within a word of plain
# ones, are the same in Western and Central Europe and far likelier than any other reading.
_SIGNS, _LETTERS = "°±\xb5²·×–’", "äöüßÄÖÜéÉáíóúâîôëç"
_PLAINLY_WESTERN = re.compile(
    f"[{_SIGNS}]|(?<=[A-Za-z])[{_LETTERS}]{{1,2}}|[{_LETTERS}](?=[a-z])".encode(_WESTERN)
)
_SAMPLED_LINES = 500


class Decoder:
    """Decodes a file, whole or piece by piece, and remembers what it had to guess.

    Attributes
    ----------
    code_page
        The guess, once some text has been neither marked nor UTF-8.
    warning
        What to tell the user, if another likely code page would give other letters.
    """

    def __init__(self) -> None:
        self.code_page = self.warning = ""

    def read(self, path: str | Path, max_bytes: int = 2**31) -> str:
        """Return a file's text with "\\n" line ends."""
        file = Path(path)
        try:
            if file.stat().st_size > max_bytes:
                limit = f"{max_bytes / 2**20:.0f} MB"
                raise GcxgcError(f"{file.name}: is larger than {limit}, the limit.")
            return self.decode(file.read_bytes())
        except OSError as error:
            raise GcxgcError(f"{file}: cannot be read ({error.strerror}).") from error

    def decode(self, data: bytes) -> str:
        """Decode by the byte-order mark, else as UTF-16 or UTF-8, else by a guessed code page."""
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        head = data[:2000]
        if encoding is None and head.count(0) > len(head) // 4:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            is_utf8 = encoding in (None, "utf-8-sig")
            text = self._guessed(data) if is_utf8 else data.decode(encoding or "", "replace")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _guessed(self, data: bytes) -> str:
        text = data.decode("utf-8-sig", "surrogateescape")
        lines = list(islice(filterfalse(str.isascii, re.split("[\r\n]", text)), _SAMPLED_LINES))
        sample = "\n".join(line[:2000] for line in lines)
        # Files get joined, so a part may be UTF-8. Beside a stray byte, it is by chance.
        without_utf8 = re.sub("[^\0-\x7f\udc80-\udcff]", "", sample)
        whole_words = filterfalse(_STRAY_BYTES.search, _WORD_ENDS.split(sample))
        letters = sum(not letter.isascii() for word in whole_words for letter in word)
        is_joined = letters > sum(map(len, _STRAY_BYTES.findall(sample)))
        foreign = _raw(without_utf8 if is_joined else sample)
        if not (self.code_page or _PLAINLY_WESTERN.sub(b"", foreign).isascii() or b"\0" in foreign):
            self._guess(foreign)
        code_page = self.code_page or _WESTERN
        if is_joined or code_page == _WESTERN:
            return _STRAY_BYTES.sub(lambda stray: _raw(stray[0]).decode(code_page, "replace"), text)
        return data.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace")

    def _guess(self, sample: bytes) -> None:
        import chardet

        found = chardet.detect(sample, include_encodings=_CODE_PAGES)["encoding"]
        self.code_page = codecs.lookup(found or _WESTERN).name
        for word in re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", sample):
            shown = word.decode(self.code_page, "replace")
            if any(word.decode(other, "replace") != shown for other in (_WESTERN, "cp1250")):
                self.warning = (
                    f"It is not in UTF-8, and its encoding is guessed to be {self.code_page}. If "
                    f"{shown[:40]!r} is wrong, save it as UTF-8."
                )
                return


def read_text(path: str | Path, max_bytes: int = 2**31) -> str:
    """Return a file's text with "\\n" line ends, and warn if its encoding is in doubt."""
    decoder = Decoder()
    text = decoder.read(path, max_bytes)
    if decoder.warning:
        warned(f"{Path(path).name}: {decoder.warning}")
    return text


def _raw(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
