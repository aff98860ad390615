"""URLs as they may be shown."""

import re

_CONTAINER = re.compile(
    r"(?i)(abfss?|wasbs?|az)://[\w$-]+@"
)  # Azure names it where a user would be


def _without_secret(found: re.Match[str]) -> str:
    return found[0] if _CONTAINER.fullmatch(found[0]) else found[1]


def redact(text: str) -> str:
    """Remove the password and the query (a signature, as a rule) from every URL in a text."""
    text = re.sub(r"\b(\w*://)([^/\s]*@)", _without_secret, text)
    return re.sub(r"(https?://[^\s?]*)\?[^\s'\"]*", r"\1", text)
