"""Text and numbers for plain pdfLaTeX. Whatever a text holds stays text."""

import re
import unicodedata

from pylatexenc.latexencode import unicode_to_latex

from dgexp.analysis.wording import vocabulary
from dgexp.errors import printable

# The signs whose commands need no package. LaTeX would stop at any other.
_PLAIN = re.compile(
    r"(?![«»ÐÞðþĄąĐđĘęĮįŉŊŋŲų])[\u00a0-žΑ-ΡΣ-ώϑϕϖϱϵ‐‒–—‖‘’“”†‡•…‰′″⁰⁴-⁾ⁿ₀-₎€ℓ™←↑→↓↔↦⇐⇒⇔"
    r"∀∂∃∆∇∈∉∏∑−∓∗∘∙√∝∞∥∧∨∩∪∫∼≃≅≈≠≡≤≥≪≫⊂⊃⊆⊇⊕⊗⊙⊤⊥⋅⋆⋯⌈⌉⌊⌋⟨⟩]"
)
_ASCII = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}"},  # After \\ these would be its arguments.
    **{"\0": "{}", "\1": r"\allowbreak{}"},
}


def _escaped(mark: str) -> str:
    if mark.isascii():
        return _ASCII.get(mark, mark)
    if _PLAIN.match(mark):
        return str(unicode_to_latex(mark))
    alike = unicodedata.normalize("NFKC", mark)  # as R for ℝ
    return "".join(map(_escaped, alike)) if alike != mark else f"(U+{ord(mark):04X})"


def text(words: str, is_breakable: bool = False) -> str:
    """Only the `tex` of a study's label reaches LaTeX as it is."""
    own = vocabulary().tex
    labels = "|".join(map(re.escape, sorted(own, key=len, reverse=True)))
    parts = re.split(rf"(?<!\w)({labels})(?!\w)", words) if own else [words]
    return "".join(own[part] if k % 2 else _plain(part, is_breakable) for k, part in enumerate(parts))


def _plain(words: str, is_breakable: bool) -> str:
    marked = re.sub("-(?=-)", "-\0", unicodedata.normalize("NFC", printable(words)))
    if is_breakable:
        marked = re.sub(r"\S{14,}", lambda word: re.sub(r"(.{6})(?=.)", "\\1\1", word[0]), marked)
    return "".join(map(_escaped, marked))


def number(cell: str, is_bold: bool, stacks: bool = False) -> str:
    if cell in ("", "–"):
        return cell and "--"
    math = re.sub(r"e([-+])0*(\d+)", lambda m: rf"{{\times}}10^{{{m[1].strip('+')}{m[2]}}}", cell)
    for mark, command in (("inf", r"\infty"), ("≤", r"\le"), (" †", r"{}^\dagger")):
        math = math.replace(mark, command)
    mean, _, spread = math.partition(" ± ")
    mean = rf"\mathbf{{{mean}}}" if is_bold else mean
    if spread and stacks:
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}${mean}$\\$\pm {spread}$\end{{tabular}}"
    return rf"${mean} \pm {spread}$" if spread else f"${mean}$"


def letters(words: str) -> int:
    """How many it takes on the page."""
    return sum(1 if mark.isascii() or _PLAIN.match(mark) else 8 for mark in words)
