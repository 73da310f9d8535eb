"""How results show in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def html_table(rows: Iterable[Sequence[object]]) -> str:
    """The first cell of each row is its heading."""
    from html import escape

    lines = (
        f"<th>{escape(str(row[0]))}</th>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row[1:]) for row in rows
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
