"""Notebook representations."""

from html import escape

import pandas as pd


def card(title: str, subtitle: str, table: pd.DataFrame) -> str:
    """A heading and a table. All text is escaped, as labels come from users' files."""
    body = table.to_html(
        escape=True, float_format="{:.3f}".format, na_rep="–", max_rows=30, border=0
    )
    return f"<div><strong>{escape(title)}</strong><br><small>{escape(subtitle)}</small>{body}</div>"
