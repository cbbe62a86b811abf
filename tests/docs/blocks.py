"""The code blocks of a Markdown page.

A block whose first line is a comment with only a file's name, or whose fence says `file=NAME`, is that file.
These comments may stand just above a fence:

    <!-- quick: OLD => NEW -->   run it with this text replaced
    <!-- checkout -->            run it in the project's root
    <!-- kafka -->               run it against a real broker
    <!-- checked: WHY -->        do not run it, but check what it names
"""

import re
import textwrap
from dataclasses import dataclass

_BLOCK = re.compile(
    r"(?P<above>(?:^[ \t]*<!--.*-->\n\n?)*)^(?P<indent>[ \t]*)```(?P<info>.*)\n(?P<code>(?s:.*?))^(?P=indent)```$",
    re.MULTILINE,
)
_FILE_COMMENT = re.compile(r"(?:#|//) ([\w./-]+\.\w+)\n")
_BEYOND_CI = re.compile(
    r"(^|[;&|]|\bsudo )\s*(\w+=\S+ )*"
    r"(make|docker|kubectl|systemctl|journalctl|git clone|\S*pip install|.* -m pip install)\b",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    code: str
    file: str | None
    directives: dict[str, list[str]]

    @property
    def runs(self):
        return "checked" not in self.directives and not (self.language == "bash" and _BEYOND_CI.search(self.code))

    def quick_code(self):
        code = self.code
        for change in self.directives.get("quick", []):
            old, new = (side.strip() for side in change.split("=>"))
            assert old in code, f"the block has no {old!r} to replace"
            code = code.replace(old, new)
        return code


def blocks_of(text):
    found = []
    for match in _BLOCK.finditer(text):
        language, *attributes = match["info"].split() or [""]
        code = textwrap.dedent(match["code"])
        files = [each.removeprefix("file=") for each in attributes if each.startswith("file=")]
        if comment := _FILE_COMMENT.match(code):
            files.append(comment[1])
        directives = {}
        for name, argument in re.findall(r"<!-- (quick|checkout|kafka|checked)\b:?(.*?)-->", match["above"]):
            directives.setdefault(name, []).append(argument.strip())
        line = text.count("\n", 0, match.start("info")) + 1
        found.append(Block(line, language, code, files[0] if files else None, directives))
    assert 2 * len(found) == len(re.findall(r"^[ \t]*```", text, re.MULTILINE)), "a fence is not closed"
    return found
