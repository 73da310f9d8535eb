"""Keeping a user's text as text in the files that mc writes."""

from __future__ import annotations

from mc.expr import show


def dot_string(*lines: str) -> str:
    """Quote lines of a user's text for Graphviz."""
    return (
        '"' + "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines) + '"'
    )


def csv_cell(value: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) and value != "-inf":
        return "'" + value
    return show(value) if isinstance(value, bool) else value
