"""A table that shows a note."""

import html

import pandas as pd


class Noted(pd.DataFrame):
    """It shows `attrs["note"]` under itself, and so does what is cut or rounded from it."""

    @property
    def _constructor(self) -> type["Noted"]:
        return Noted

    def __repr__(self) -> str:
        return "\n".join(filter(None, [super().__repr__(), self.attrs.get("note")]))

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()  # type: ignore[misc]
        return table and f"{table}<p>{html.escape(self.attrs.get('note', ''))}</p>"


def noted(table: pd.DataFrame, note: str) -> pd.DataFrame:
    if not note:
        return table
    table = Noted(table)
    table.attrs["note"] = note
    return table
