"""Tables of text, as notebooks show them."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple


class Table(NamedTuple):
    """A sentence, a header, and rows that each say whether they fail."""

    lead: str
    header: Sequence[str]
    rows: Sequence[tuple[Sequence[str], bool]]

    def html(self, *after: str) -> str:
        """The table, followed by some paragraphs."""
        rows = [_row("th", self.header, False), *(_row("td", *row) for row in self.rows)]
        table = f"<table>{''.join(rows)}</table>" if self.rows else ""
        rest = "".join(f"<p>{escape(text)}</p>" for text in after)
        # Without the class, a notebook would typeset what stands between two dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(self.lead)}</b></p>{table}{rest}</div>"
        )


def _row(tag: str, cells: Sequence[str], fails: bool) -> str:
    style = ' style="color: #c2410c; font-weight: bold"' if fails else ""
    texts = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr{style}>{texts}</tr>"
