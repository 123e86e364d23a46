"""The Python examples of a Markdown page."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^(<!-- not run: .*? -->\n+)?```python\n((?s:.*?))^```", re.MULTILINE)


def script(page):
    """The page's blocks in order, on their own line numbers.

    A block after `<!-- not run: reason -->` is only checked for syntax.
    """
    text, code = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        compile(block[2], str(page), "exec")
        if not block[1]:
            code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n")) + block[2]
    return code
