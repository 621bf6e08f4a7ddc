"""Escaping of users' text, so that a terminal, LaTeX or a spreadsheet shows it literally."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence

_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: "{" + symbol + "}" for symbol in "[]*"},  # after \\ these would be options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}
_GREEK = {
    **{letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"},
    **{letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"},
    **{g: f"mathrm{{{latin}}}" for g, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
    **{"λ": "lambda", "Λ": "Lambda", "ο": "mathit{o}", "ς": "varsigma", "µ": "mu"},
}
_MATH = _GREEK | {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "∞": "infty", "→": "to"}
# pdfLaTeX knows these, and Latin letters with these accents, in its default fonts.
_KNOWN = "ßæÆœŒøØłŁıçÇ°±²³×÷£€–—§"
_ACCENTS, _END_OF_LATIN = (
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c",
    0x180,
)
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]\d+)?%?|inf)")
_STARTS_FORMULA = tuple("=+-@\t")


def one_line(text: str) -> str:
    r"""Show line breaks and other control characters as \n and the like."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def latex(text: str) -> str:
    """The text escaped for LaTeX. The result compiles with any engine and needs no package."""
    escaped = "".join(map(_latex_letter, unicodedata.normalize("NFC", one_line(text))))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would print as a dash


def _latex_letter(letter: str) -> str:
    if letter in _MATH:
        return rf"$\{_MATH[letter]}$"
    base, *accents = list(unicodedata.normalize("NFD", letter))
    is_latin = base.isascii() and ord(letter) < _END_OF_LATIN and set(accents) <= set(_ACCENTS)
    if is_latin or letter in _KNOWN or letter in _LATEX:
        return _LATEX.get(letter, letter)
    # XeLaTeX and LuaLaTeX take any letter. pdfLaTeX would stop, so it gets the letter's code.
    return rf"\ifdefined\Umathchar{{}}{letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """The rows as CSV.

    A spreadsheet would run a cell that starts with = or the like as a formula, so such a cell gets
    a quote in front.
    """

    def cell(text: str) -> str:
        is_formula = text.lstrip(" ").startswith(_STARTS_FORMULA) and not _NUMBER.fullmatch(text)
        return "'" * is_formula + text

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([cell(str(c).replace("\r", r"\r")) for c in row] for row in rows)
    return text.getvalue()


def wrap_name(name: str, width: int) -> list[str]:
    """A term's whole name, wrapped into lines that break after a colon or comma where possible."""
    lines = [""]
    for piece in re.findall(rf"[^:,]{{1,{width - 1}}}[:,]?|[:,]", name):
        if lines[-1] and len(lines[-1]) + len(piece) > width:
            lines.append("")
        lines[-1] += piece
    return lines


def abridged(text: str, width: int = 40) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."
