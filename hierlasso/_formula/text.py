"""Rewriting a formula so that patsy can parse it, while errors still point into the original.

patsy reads formulas with Python's tokenizer, which has no `.`, no backticks, and no names such as
`class` or `Sepal.Length`, and which changes some letters outside ASCII. Each of these is rewritten
as a plain Python name or call, and we remember where every character came from.
"""

import keyword
import re
from collections.abc import Collection

from hierlasso._formula.r_syntax import HINTS, OPERATORS, WORDS
from hierlasso._support.errors import HierLassoError
from hierlasso._support.limits import MAX_NESTING

DOT = "_hl_dot"
COLUMN = "_hl_column"

_TOKEN = re.compile(
    r"""(?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | `(?P<quoted>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<word>\w+(?:\.\w+)*)
      | (?P<attribute>(?<=[)\]`'"])(?:\.\w+)+)
      | (?P<operator>%in%|%/?%|&&|\|\||!(?!=))
      | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class FormulaText:
    """A formula as the user wrote it (`text`), and as rewritten for patsy (`code`)."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text = text.strip()
        self._origins: list[int] = []
        self._open: list[int] = []
        pieces = []
        for token in _TOKEN.finditer(self.text):
            if token["other"]:
                self._check_symbol(token.start())
            self._check_r(token, columns)
            pieces.append(_rewrite(token, columns))
            self._origins += [token.start()] * len(pieces[-1])
        if self._open:
            raise self._error_at(self._open[-1], self._open[-1] + 1, "This bracket is not closed.")
        self._origins.append(len(self.text))
        self.code = "".join(pieces)

    def original(self, start: int, end: int) -> str:
        """What the user wrote for code[start:end]."""
        return self.text[self._origins[start] : self._origins[end]]

    def error(self, start: int, end: int, message: str) -> HierLassoError:
        """An error with carets under what the user wrote for code[start:end]."""
        last = len(self.code)
        return self._error_at(
            self._origins[min(start, last)], self._origins[min(end, last)], message
        )

    def _error_at(self, start: int, end: int, message: str) -> HierLassoError:
        end = min(max(end, start + 1), start + 60)
        left, right = max(start - 40, 0), end + 40
        before = ("..." if left else "") + self.text[left:start]
        line = before + self.text[start:right] + ("..." if right < len(self.text) else "")
        line = re.sub(r"\s", " ", line)
        return HierLassoError(
            f"{message}\n    {line}\n    {' ' * len(before)}{'^' * (end - start)}"
        )

    def _check_r(self, token: re.Match[str], columns: Collection[str]) -> None:
        text = token[0]
        if text in ("%%", "%/%"):
            problem = (
                "Write % for the remainder and // for integer division. Both have the precedence "
                "of *."
            )
        elif "." in text and text in HINTS and text not in columns:
            problem = f"There is no function {text!r}. Write {HINTS[text]}."
        else:
            return
        raise self._error_at(*token.span(), problem)

    def _check_symbol(self, at: int) -> None:
        symbol, problem = self.text[at], None
        if symbol in _CLOSERS:
            self._open.append(at)
            if len(self._open) > MAX_NESTING:
                problem = f"The formula's nesting is past the limit of {MAX_NESTING} brackets."
        elif symbol in ")]}":
            if not self._open or _CLOSERS[self.text[self._open.pop()]] != symbol:
                problem = "This bracket closes nothing."
        elif symbol in "`'\"":
            problem = "This quote is not closed."
        elif symbol == "^":
            problem = "^ is not a power here. Write I(x**2) for a square, or poly(x, 2); for "
            problem += "interactions, use max_degree=."
        elif symbol == "$":
            problem = "Name a column alone, without its data frame. If $ is in a name, put that "
            problem += "in `backticks`."
        elif not symbol.isspace() and symbol not in "+-*/:~,.=<>!&|%@":
            problem = f"{symbol!r} has no meaning in a formula. Put column names in `backticks`."
        if problem:
            raise self._error_at(at, at + 1, problem)


def _rewrite(token: re.Match[str], columns: Collection[str]) -> str:
    """ASCII code for one token, so that positions in characters and in bytes agree."""
    if token["quoted"] is not None:
        return f"{COLUMN}({token['quoted']!a})"
    if token["operator"]:
        return OPERATORS[token[0]]
    if token["word"]:
        word = token["word"]
        if word in WORDS and word not in columns:
            return WORDS[word]
        head = word if word in columns else word.partition(".")[0]
        called = token.string[token.end() : token.end() + 20].lstrip().startswith("(")
        odd = keyword.iskeyword(head) or "." in head
        if (odd and head in columns) or not (head.isascii() or (called and head == word)):
            return f"{COLUMN}({head!a}){word[len(head) :]}"
    if token["string"]:
        return token["string"].encode("ascii", "backslashreplace").decode()
    if token[0] == ".":
        return DOT
    return " " if token[0].isspace() else token[0]
