"""A rule for a class of compounds, such as `rank(149) = 1 and rt2_s > 2`.

The text is parsed into a tree of the operations below, and is never run as code.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.errors import GcxgcError

TERMS = {
    **{"rank": 1, "relative": 1, "percent": 1, "ratio": 2},
    **{"base_ion": 0, "chlorine": 0, "bromine": 0, "rt1_min": 0, "rt2_s": 0},
}
"""What a rule can ask of a peak, and the number of m/z that each takes."""
Measure = Callable[[str, tuple[int, ...]], Floats]
"""Gives a term's value for each peak, from its name and its m/z."""

_COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, "≤": np.less_equal, "=": np.equal, "==": np.equal},
    **{">": np.greater, ">=": np.greater_equal, "≥": np.greater_equal, "!=": np.not_equal},
}
_TOKEN = re.compile(r"[0-9]*\.?[0-9]+|[^\W\d]\w*|[<>=!]=|\S")
# Keeps the tree within Python's limit of recursion.
_MOST_TOKENS, _MOST_BRACKETS = 400, 20


@dataclass(frozen=True)
class Rule:
    """A part of a rule, or the whole: a condition or a number for each peak."""

    evaluate: Callable[[Measure], Any]
    is_condition: bool = False

    def holds(self, measure: Measure, count: int) -> Bools:
        """Tell for each of `count` peaks whether the condition is met."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(self.evaluate(measure), count).copy()


def parse_rule(text: str) -> Rule:
    """Return the condition in a text, or raise an error that points at its first mistake."""
    return _Parser(text).whole()


def looks_like_rule(text: str) -> bool:
    """Tell a rule from words to search for: every rule compares something."""
    return any(sign in text for sign in _COMPARISONS)


def _applied(operation: Callable[..., Any], *parts: Rule, is_condition: bool) -> Rule:
    return Rule(lambda measure: operation(*(p.evaluate(measure) for p in parts)), is_condition)


class _Parser:
    """Recursive descent, from the operator that binds least to the one that binds most."""

    def __init__(self, text: str) -> None:
        self._text = " ".join(text.split())
        self._tokens = list(_TOKEN.finditer(self._text))
        self._place = self._depth = 0

    def whole(self) -> Rule:
        if len(self._tokens) > _MOST_TOKENS:
            self._fail("the rule is too long", _MOST_TOKENS)
        rule = self._checked(self._either, is_condition=True)
        if self._next:
            hints = {
                ",": "a decimal mark is a point",
                "%": "shares are in percent without the sign",
            }
            self._fail(hints.get(self._next, "'and', 'or' or the end must come here"))
        return rule

    @property
    def _next(self) -> str:
        return self._tokens[self._place][0].lower() if self._place < len(self._tokens) else ""

    def _take(self, token: str = "") -> str:
        if token and self._next != token:
            self._fail(f"{token!r} is missing")
        taken, self._place = self._next, self._place + 1
        return taken

    def _fail(self, cause: str, place: int | None = None) -> NoReturn:
        tokens = self._tokens[self._place if place is None else place :]
        at = tokens[0].start() if tokens else len(self._text)
        pointed = f"{self._text[max(at - 30, 0) : at]}▶{self._text[at : at + 30]}"
        raise GcxgcError(f'The rule has a mistake at character {at + 1}, "{pointed}": {cause}.')

    def _checked(self, read: Callable[[], Rule], is_condition: bool) -> Rule:
        start = self._place
        return self._of_kind(read(), is_condition, start)

    def _of_kind(self, part: Rule, is_condition: bool, start: int) -> Rule:
        if is_condition and not part.is_condition:
            self._fail("a comparison such as '> 10' must come here")
        if part.is_condition and not is_condition:
            self._fail("a number is needed here, and this is a condition", start)
        return part

    def _series(
        self, read: Callable[[], Rule], operations: Mapping[str, Any], is_condition: bool
    ) -> Rule:
        start, left = self._place, read()
        while self._next in operations:
            self._of_kind(left, is_condition, start)
            operation = operations[self._take()]
            right = self._checked(read, is_condition)
            left = _applied(operation, left, right, is_condition=is_condition)
        return left

    def _either(self) -> Rule:
        return self._series(self._both, {"or": np.logical_or, "|": np.logical_or}, True)

    def _both(self) -> Rule:
        return self._series(self._comparison, {"and": np.logical_and, "&": np.logical_and}, True)

    def _comparison(self) -> Rule:
        if self._next == "not":
            self._take()
            return _applied(np.logical_not, self._nested(self._comparison, True), is_condition=True)
        start, left, links = self._place, self._sum(), []
        while self._next in _COMPARISONS:
            self._of_kind(left, False, start)
            compare, right = _COMPARISONS[self._take()], self._checked(self._sum, False)
            links.append(_applied(compare, left, right, is_condition=True))
            left = right
        if not links:
            return left
        return _applied(lambda *met: reduce(np.logical_and, met), *links, is_condition=True)

    def _sum(self) -> Rule:
        return self._series(self._product, {"+": np.add, "-": np.subtract}, False)

    def _product(self) -> Rule:
        return self._series(self._value, {"*": np.multiply, "/": np.divide}, False)

    def _nested(self, read: Callable[[], Rule], is_condition: bool | None = None) -> Rule:
        self._depth += 1
        if self._depth > _MOST_BRACKETS:
            self._fail("the rule is nested too deeply")
        part = read() if is_condition is None else self._checked(read, is_condition)
        self._depth -= 1
        return part

    def _value(self) -> Rule:
        token = self._next
        if token == "(":
            self._take()
            inner = self._nested(self._either)
            self._take(")")
            return inner
        if token == "-":
            self._take()
            return _applied(np.negative, self._nested(self._value, False), is_condition=False)
        if re.fullmatch(r"[0-9.]*[0-9]", token):
            number = float(self._take())
            return Rule(lambda _: number)
        if token not in TERMS:
            like = get_close_matches(token, TERMS, 1)
            self._fail(
                f"perhaps {like[0]!r} is meant"
                if like
                else f"a number or one of {', '.join(TERMS)} is needed"
            )
        self._take()
        masses = tuple(self._mz("," if n else "(") for n in range(TERMS[token]))
        if masses:
            self._take(")")
        return Rule(lambda measure: measure(token, masses))

    def _mz(self, after: str) -> int:
        self._take(after)
        if not re.fullmatch("[1-9][0-9]{0,4}", self._next):
            self._fail("a whole m/z is needed")
        return int(self._take())
