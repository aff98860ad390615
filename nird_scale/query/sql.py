"""SQL as text: its tokens, and its parts between AND and OR."""

import re

# Text in quotes, a name in quotes, a comment, a word, or any other character. One that is not
# closed runs to the end.
TOKEN = re.compile(r"""'[^']*'?|"[^"]*"?|`[^`]*`?|/\*.*?(?:\*/|\Z)|--[^\n]*|\w+|.""", re.DOTALL)
_OPENING, _CLOSING = ("(", "[", "case"), (")", "]", "end")


def is_comment(token: str) -> bool:
    return token.startswith(("--", "/*"))


def without_comments(text: str) -> str:
    return "".join(" " if is_comment(token) else token for token in TOKEN.findall(text))


def parts_between(word: str, text: str) -> list[str]:
    """Split at "and" or at "or", but not inside brackets, a CASE or a BETWEEN."""
    parts, depth, is_range = [""], 0, False
    for token in TOKEN.findall(text):
        lower = token.lower()
        depth += (lower in _OPENING) - (lower in _CLOSING)
        if not depth and lower == "and" and is_range:
            is_range = False
        elif not depth and lower == word:
            parts.append("")
            continue
        is_range |= not depth and lower == "between"
        parts[-1] += token
    return [part.strip() for part in parts]


def unbracketed(text: str) -> str | None:
    """What stands inside, if one pair of brackets holds all of it."""
    tokens, depth = TOKEN.findall(text), 0
    for token in tokens[:-1]:
        if not (depth := depth + (token == "(") - (token == ")")):
            return None
    return text[1:-1].strip() if tokens[-1:] == [")"] else None
