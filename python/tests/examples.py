"""The examples of a Markdown page, as one Python script."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
BLOCK = re.compile(r"^(?:<!-- (not run|file): (.*?) -->\n+)?```(\w+)\n((?s:.*?))^```", re.MULTILINE)
# The installed command, whatever the PATH.
COMMAND = "import subprocess, sys; subprocess.run([sys.executable, '-m', *{!r}], check=True)\n"


def script(page):
    """The page's Python blocks in order, on their own line numbers.

    A block after `<!-- not run: reason -->` is only checked for syntax, and one after
    `<!-- file: name -->` is saved under that name. A tutorial's `catell` commands are run too.
    """
    text, code = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        mark, name, language, body = block.groups()
        if mark == "file":
            body = f"import pathlib; pathlib.Path({name!r}).write_text({body!r}, 'utf-8')\n"
        elif language == "sh" and page in TUTORIALS:
            body = "".join(COMMAND.format(line.split()) for line in body.splitlines())
        elif language != "python":
            continue
        compile(body, str(page), "exec")
        if mark != "not run":
            code += "\n" * (text.count("\n", 0, block.start(4)) - code.count("\n")) + body
    return code


def figures(page):
    """The names of the figures that a page shows."""
    return re.findall(r"!\[.*?\]\(\.\./figures/(.*?)\)", page.read_text(encoding="utf-8"))
