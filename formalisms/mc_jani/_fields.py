"""The fields of JANI that mc reads, and the refusal of any other."""

from __future__ import annotations

from mc.errors import InputError
from mc_jani._names import Json

#: By the field that holds an object, the fields that it may have. Expressions are checked when they are bound.
_FIELDS = {
    "model": "jani-version name type features actions constants variables functions restrict-initial properties "
    "automata system datatypes",
    "actions": "name",
    "constants": "name type value",
    "variables": "name type transient initial-value",
    "functions": "name type parameters body",
    "properties": "name expression",
    "automata": "name variables functions restrict-initial locations initial-locations edges",
    "locations": "name transient-values time-progress",
    "transient-values": "ref value",
    "edges": "location action rate guard destinations assignments",
    "destinations": "location probability assignments",
    "assignments": "ref value index",
    "system": "elements syncs",
    "elements": "automaton input-enable",
    "syncs": "synchronise result",
    **dict.fromkeys(["rate", "guard", "probability", "restrict-initial", "time-progress"], "exp"),
}
_NOTES = ("comment", "metadata")


def refuse_unread(document: Json) -> None:
    """A field may be empty, or be a tool's own note, whose name starts with x-."""
    known = {kind: {*fields.split(), *_NOTES} for kind, fields in _FIELDS.items()}
    pending = [("model", document)]
    for kind, json in pending:
        for field, value in json.items():
            if field not in known[kind]:
                if not field.startswith("x-") and value not in (None, [], {}, {"exp": True}):
                    raise InputError(f"the field {field} in {kind} is not supported, and may change the model")
            elif field in known:
                pending += [(field, each) for each in (value if isinstance(value, list) else [value])]
