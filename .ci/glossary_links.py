"""Link the first use of each of the glossary's terms on a page to its entry, with the definition as a tooltip."""

import re
from typing import NamedTuple

LEFT_ALONE = (
    r"```.*?```|`[^`]*`",  # code
    r"\$\$.*?\$\$|\$[^$]*\$",  # formulas
    r"^#[^\n]*",  # headings
    r"\[[^\]]*\]\([^)]*\)|<[a-z/][^>]*>",  # links and tags
    r'"[^"]*"',  # the titles of articles
    r"\*+[^*\s][^*]*\*+",  # emphasis, which is how a page defines a term itself
)
NOT_PROSE = re.compile(f"({'|'.join(LEFT_ALONE)})", re.DOTALL | re.MULTILINE)
ENTRY = re.compile(r"^#### (.+)\n+((?:.+\n?)+)", re.MULTILINE)

# The pages on which a term is used in another sense, such as a node of an expression, or the division of numbers.
OTHER_SENSES = {
    "node": ("lifting/", "formats/nl_", "interfaces/cvxpy_", "engine/semidefinite/rounding"),
    "division": ("certificate/null_space", "engine/contraction/reduced_costs", "numerics/interpretation"),
    "the root": ("lifting/", "certificate/precise", "engine/contraction/inequality", "engine/semidefinite/contraction"),
    "gap": ("paper/linearisation",),
    "evidence": ("formats/",),
}

SHARED_SYMBOL = re.compile(r"(?<![\\a-zA-Z])[lunFQYI](?![a-zA-Z])|\\(theta|rho|omega|varepsilon)|[UL]B|w_")


def uses_shared_symbols(text: str) -> bool:
    """Whether a formula in this Markdown has one of the symbols that the glossary lists."""
    return any(piece.startswith("$") and SHARED_SYMBOL.search(piece) for piece in NOT_PROSE.findall(text))


class Entry(NamedTuple):
    anchor: str
    tooltip: str


class Glossary:
    """The entries of the glossary. Each has a heading `#### Term, synonym`, and opens with its definition."""

    def __init__(self, text: str) -> None:
        self.entries: dict[str, Entry] = {}
        for heading, paragraph in ENTRY.findall(text):
            anchor = re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))
            words = re.sub(r'\]\([^)]*\)|[\[*`$"|]', "", " ".join(paragraph.split()))
            entry = Entry(anchor, words.split(". ")[0].rstrip(".") + ".")
            self.entries |= dict.fromkeys(heading.lower().split(", "), entry)
        longest_first = sorted(self.entries, key=len, reverse=True)
        terms = "|".join(r"\s".join(map(re.escape, term.split())) for term in longest_first)
        self.term = re.compile(rf"(?<![\w-])({terms})(?:e?s)?(?![\w-])", re.IGNORECASE)

    def entry(self, use: re.Match[str]) -> Entry:
        return self.entries[" ".join(use[1].lower().split())]

    def not_meant_on(self, page: str) -> set[Entry]:
        return {self.entries[term] for term, pages in OTHER_SENSES.items() if page.startswith(pages)}

    def linked(self, text: str, address: str, known: set[Entry]) -> str:
        """A cell's Markdown, with links for the terms that are not yet `known` on its page. They are then known."""

        def link(use: re.Match[str]) -> str:
            if (entry := self.entry(use)) in known:
                return use[0]
            known.add(entry)
            return f'[{use[0]}]({address}#{entry.anchor} "{entry.tooltip}")'

        pieces = NOT_PROSE.split(text)
        for place, piece in enumerate(pieces):
            if place % 2 == 0:
                pieces[place] = self.term.sub(link, piece)
            elif use := self.term.fullmatch(piece.partition("](")[0].strip("[*")):
                known.add(self.entry(use))
        return "".join(pieces)
