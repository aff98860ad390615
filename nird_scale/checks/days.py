"""The logical day of a run, which its variables give."""

import contextlib
import datetime
import re
from collections.abc import Iterable

# The run's dates in ISO's form, the latest first. A date that is the same every night, such as the
# end of a campaign, leaves their order to the one that changes. A run without dates has none.
Days = tuple[str, ...]
_DATE = re.compile(r"(\d{4})([-/]?)(\d\d)\2(\d\d)([T ][\d:.]+(?:Z|[-+][\d:]+)?)?")


def moment_of(text: str) -> str | None:
    """In one form, however it was written. Midnight is the day itself."""
    if found := _DATE.fullmatch(text):
        with contextlib.suppress(ValueError):
            moment = datetime.datetime.fromisoformat(
                "-".join(found.group(1, 3, 4)) + (found[5] or "")
            )
            return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    return None


def is_like_a_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def days_of(values: Iterable[str]) -> Days:
    """Times of day count only in a run that has no plain date, as an hourly one has not."""
    moments = list(filter(None, map(moment_of, values)))
    return tuple(sorted([each for each in moments if "T" not in each] or moments, reverse=True))
