"""The frame that `screen` returns. It is imported late, since it needs Polars."""

from typing import Any

import polars as pl

from ..views import screens


class ScreenFrame(pl.DataFrame):
    """A Polars frame that is displayed as a short table, while it has a screen's columns."""

    def _is_whole(self) -> bool:
        return self.height > 0 and self.columns == screens.COLUMNS

    def __str__(self) -> str:
        return screens.as_text(self.to_dicts()) if self._is_whole() else super().__str__()

    def _repr_html_(self, **options: Any) -> str:
        if self._is_whole():
            return str(screens.notebook(self.to_dicts()))
        return super()._repr_html_(**options)
