"""Users' text stays text: in a terminal and in LaTeX."""

import re

_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: "{" + symbol + "}" for symbol in "[]*"},  # after \\ these would be options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}


def one_line(text: str) -> str:
    r"""Show line breaks and other control characters as \n and the like."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in one_line(text))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would print as a dash


def wrap_name(name: str, width: int) -> list[str]:
    """Lines that hold the whole of a term's name, broken after a colon or comma if need be."""
    lines = [""]
    for piece in re.findall(rf"[^:,]{{1,{width - 1}}}[:,]?|[:,]", name):
        if lines[-1] and len(lines[-1]) + len(piece) > width:
            lines.append("")
        lines[-1] += piece
    return lines


def abridged(text: str, width: int = 40) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."
