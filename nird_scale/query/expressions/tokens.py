"""SQL as text, which need not be whole: where its quotes, comments and brackets are."""

import re

# Text in quotes, a name in quotes, a comment, a word, or any other character. One that is not
# closed runs to the end.
TOKEN = re.compile(r"""'[^']*'?|"[^"]*"?|`[^`]*`?|/\*.*?(?:\*/|\Z)|--[^\n]*|\w+|.""", re.DOTALL)


def is_comment(token: str) -> bool:
    return token.startswith(("--", "/*"))


def closes_its_brackets(text: str) -> bool:
    depth = 0
    for token in TOKEN.findall(text + "\n)"):
        if depth < 0:
            return False
        depth += (token == "(") - (token == ")")
    return depth == -1 and token == ")"
