"""An activity whose delay is a fitted law: `Busy = (serve, fit("law.json", scale)).Idle;` becomes its phases."""

from __future__ import annotations

from mc.errors import InputError
from mc.expr import show
from mc.syntax.expressions import Node
from mc_guarded.fitted import Named, from_one_state, read_fitted
from mc_pepa.terms import TAU, Name, Prefix, Sum, Term


def phases_of(name: str, body: Term) -> dict[str, Term]:
    """Return a definition for each phase, the first under `name`. The other activities race with every phase."""
    parts = body.parts if isinstance(body, Sum) else (body,)
    fitted = next((each for each in parts if isinstance(each, Prefix) and each.rate.op == "fit"), None)
    if not fitted:
        return {name: body}
    call, place = fitted.rate, fitted.place
    if isinstance(law := read_fitted(call.value, call.place), Named) and law.family != "exp":
        raise InputError(f"PEPA has no {law.family} delay", call.place, "fit phases to the data, with mc fit ph")
    states = {0: {-1: law.parameters[0]}} if isinstance(law, Named) else from_one_state(law)
    names = {state: f"{name}#{state + 1}" if state else name for state in states}
    found: dict[str, Term] = {}
    for state, rates in states.items():
        activities = []
        for target, rate in rates.items():
            node = Node("literal", value=rate, place=place)
            node = Node("/", (node, *call.args), place=place) if call.args else node
            action, then = (fitted.action, fitted.then) if target < 0 else (TAU, Name(names[target], place))
            activities.append(Prefix(action, node, show(rate), then, place))
        found[names[state]] = Sum((*activities, *(each for each in parts if each is not fitted)), place)
    return found
