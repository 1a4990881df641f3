"""What a library record states, wherever its source puts it.

Beside fields of their own, facts stand in Golm's synonyms ("Synon: RI: 1020"), in MassBank's
subtags ("AC$CHROMATOGRAPHY: KOVATS_RTI 1020") and in comments ("retention index=1020" of MoNA).
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from napari_gcxgc.io.numbers import GROUPING, TWO_WAY_NUMBER, parse_number, shown_marks
from napari_gcxgc.model.library import plain_key

_CAS_KEYS = {"cas", "casno", "casnumber", "casrn", "casregistrynumber", "metbcas"}
_INDEX_KEYS = {
    *("ri", "lri", "ki", "retentionindex", "experimentalri", "linearretentionindex"),
    *("kovats", "kovatsindex", "kovatsri", "kovatsrti", "kovatsretentionindex"),
    "retentionindexkovats",
}
_FORMULA_KEYS = {"formula", "chformula", "molecularformula"}
# NIST's columns: semi-standard non-polar, standard non-polar and standard polar.
_NONPOLAR, _POLAR = ("SemiStdNP|s", "StdNP|n"), ("StdPolar|p",)
_NUMBER = rf"((?:[1-9][{GROUPING}](?=[0-9]{{3}}\b))?[0-9](?:[0-9.,]*[0-9])?(?:[eE]\+?0*[0-9])?)"
# "key=value" in quotes, key="value", and key=value or key: value between spaces or bars.
_IN_COMMENT = re.compile(
    r'"([^"=]{1,40})=([^"]*)"|((?:retention |kovats )?[\w#]+)[=:] ?(?:"([^"]*)"|([^\s|;"]*))', re.I
)
cached_plain_key = lru_cache(maxsize=4096)(plain_key)


def cas_number(fields: Mapping[str, str]) -> str:
    """Return a record's CAS number with its hyphens, or ""."""
    for text in _stated(fields, _CAS_KEYS):
        # NIST writes "CAS#: 71-43-2;  NIST#: 114388" on one line, and some files omit the hyphens.
        if found := re.match(r"0*([1-9]\d{1,6})-?(\d\d)-?(\d)\b", text):
            return "-".join(found.groups())
    return ""


def inchikey(fields: Mapping[str, str]) -> str:
    """Return a record's InChIKey without its last letter, which gives only the charge, or ""."""
    for text in _stated(fields, {"inchikey"}):
        if found := re.search(r"\b[A-Z]{14}(-[A-Z]{10})?\b", text.upper()):
            return found[0]
    return ""


def formula(fields: Mapping[str, str]) -> str:
    """Return a record's molecular formula, or ""."""
    return next(_stated(fields, _FORMULA_KEYS), "")


def stated_retention_index(fields: Mapping[str, str], polar: bool = False) -> float:
    """Return a record's retention index, or NaN. `polar` chooses among NIST's column types."""
    for text in _stated(fields, _INDEX_KEYS):
        found = re.match(_NUMBER, text)
        for column in _POLAR if polar else _NONPOLAR:
            found = found or re.search(rf"\b(?:{column})={_NUMBER}", text, re.IGNORECASE)
        if found and (index := _index(found[1])):
            return index
    return math.nan


def _index(number: str) -> float | None:
    if TWO_WAY_NUMBER.fullmatch(number) and len(number) == len("1,020"):
        return float(number[0] + number[2:])  # No index is below 10, so these are thousands.
    return parse_number(number, (*shown_marks(number), "," if "," in number else ".")[0])


def _stated(fields: Mapping[str, str], keys: Collection[str]) -> Iterator[str]:
    """Yield the values under any of these plain keys, those of fields of their own first."""
    for key, value in fields.items():
        if cached_plain_key(key) in keys:
            yield from value.split("\n")
    for key, value in fields.items():
        for inner_key, inner_value in _within(key, value):
            if cached_plain_key(inner_key) in keys:
                yield inner_value.strip()


def _within(key: str, value: str) -> list[tuple[str, str]]:
    if cached_plain_key(key) in ("comment", "comments"):
        return [(a or c, b or d or e) for a, b, c, d, e in _IN_COMMENT.findall(value)]
    if "$" in key or cached_plain_key(key).startswith("synon"):
        return [line.partition(" " if "$" in key else ":")[::2] for line in value.split("\n")]
    return []
