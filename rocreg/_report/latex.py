"""Plain text as LaTeX that pdflatex compiles with no package."""

import re
import unicodedata

# In Unicode's order from α. LaTeX has no command for a letter that looks like a Latin one.
_SMALL_GREEK = (
    r"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi "
    r"\rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega"
)
_CAPITAL_GREEK = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma \Sigma T \Upsilon \Phi X "
    r"\Psi \Omega"
)
_SYMBOLS = {
    "∞": r"\infty", "≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "−": "-",
    "∆": r"\Delta", "√": r"\surd", "→": r"\rightarrow", "\N{PRIME}": "'",
    "~": r"\sim", "⋅": r"\cdot", "∑": r"\Sigma",
}  # fmt: skip
_COMMANDS = (
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {
        chr(ord(first) + place): f"${name}$" if name[0] == "\\" else name
        for first, names in (
            ("α", _SMALL_GREEK),
            ("\N{GREEK CAPITAL LETTER ALPHA}", _CAPITAL_GREEK),
        )
        for place, name in enumerate(names.split())
    }
    | {char: f"${command}$" for char, command in _SYMBOLS.items()}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
        # After the \\ that ends a row, a bare [ or * would be read as part of that command.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
# Accents that stand after their letter, as in the symbols for a mean and for an estimate.
_ACCENTS = {"\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0305": "="}
_WITH_ACCENT = re.compile(r"(.)([\u0300-\u036f]?)", re.DOTALL)
_BEYOND_LATIN = re.compile(r"[^\x00-\u017f]")  # pdflatex reads the Latin letters and signs itself


def latex_text(text: object) -> str:
    letters = _WITH_ACCENT.findall(unicodedata.normalize("NFC", str(text)))
    return "".join(
        f"\\{_ACCENTS[accent]}{{{_character(char)}}}" if accent in _ACCENTS else _character(char)
        for char, accent in letters
    )


def _character(char: str) -> str:
    if char in _COMMANDS:
        return _COMMANDS[char]
    plain = unicodedata.normalize("NFKD", char)
    if command := _SCRIPTS.get(unicodedata.decomposition(char).partition(" ")[0]):
        return f"\\{command}{{{latex_text(plain)}}}"
    if plain == char or not _BEYOND_LATIN.match(char):
        return char
    # Another form of a letter or a sign, such as ϕ, Ⅳ, a thin space, or Greek with an accent.
    return latex_text("".join(own for own in plain if not unicodedata.combining(own)))
