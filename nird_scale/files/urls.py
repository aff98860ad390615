"""URLs as they may be shown."""

import re


def redact(text: str) -> str:
    """Remove the password and the query (a signature, as a rule) from every URL in a text."""
    text = re.sub(r"(://)[^/\s]*@", r"\1", text)
    return re.sub(r"(https?://[^\s?]*)\?[^\s'\"]*", r"\1", text)
