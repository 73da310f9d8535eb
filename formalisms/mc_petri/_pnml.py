"""PNML (ISO 15909-2) place/transition and symmetric nets, and the timed dialects of PIPE, Storm, ProM and Tina."""

from __future__ import annotations

import re
from collections.abc import Iterator

from mc.errors import InputError
from mc.progress import warn
from mc.source import Source
from mc.syntax.expressions import Node
from mc_guarded.xml import Element
from mc_petri import _text
from mc_petri._arithmetic import Division
from mc_petri._draft import Arc, Draft, DraftTransition, literal
from mc_petri._foreign import INFINITE, Importer, add_test_arc, unsupported
from mc_petri._xml import choose_net, refuse_unread, unread
from mc_petri.colours.symmetric import Structures

_PROM_LAWS = {
    "IMMEDIATE": ("immediate", 0),
    "EXPONENTIAL": ("exp", 1),
    "DETERMINISTIC": ("det", 1),
    "UNIFORM": ("uniform", 2),
}
_PROM_PROPERTIES = ("distributionType", "distributionParameters", "weight", "priority", "invisible", "trainingData")
_TOOL_ATTRIBUTES = {"tool", "version", "rateDefinition"}
#: What tools add that says nothing of behaviour: drawing, and the values that WoPeD writes unless they are changed.
_IDLE = r"(?i)(orientation|display\w*|timeUnit|[xy]|width|height|colou?r|font\w*)=.*|time=0|probability=1(\.0)?"
_TIMING = r"(?i)time|delay|duration|rate|prob|weight|prior|distribution|stochastic|guard|capacit|server|memory|polic"
_CLOSURES = {"closed": (False, False), "open": (True, True), "open-closed": (True, False), "closed-open": (False, True)}
_NODES = "id name page place transition arc referencePlace referenceTransition definition toolspecific"
_KNOWN = {
    "net": f"{_NODES} type token tokenclass finalmarkings stategroup",
    "page": _NODES,
    "place": "id name initialMarking capacity toolspecific",
    "arc": "id name source target inscription type arctype toolspecific",
}
_ANNOTATIONS = {
    "net": "declaration",
    "page": "declaration",
    "place": "type hlinitialMarking",
    "transition": "condition",
    "arc": "hlinscription",
}
_LAYOUT = "graphics|orientation|arcpath|labels?|tagged"


def read(root: Element, wanted: str | None) -> Draft:
    nets = [
        (net.get("id") if wanted == net.get("id") else net.value("name", net.get("id")), net) for net in root.all("net")
    ]
    return _Reader().net(choose_net(nets, wanted, root))


class _Reader(Importer):
    division = Division.NEVER

    def __init__(self) -> None:
        super().__init__()
        self._token_types: set[str] = set()
        self._structures: Structures | None = None

    def net(self, net: Element) -> Draft:
        elements = list(net.below("page"))
        is_coloured = any(e.all("hlinitialMarking", "hlinscription") for e in elements)
        if is_coloured or re.search(r"symmetric|highlevel|hlpn", net.get("type").lower()):
            self._structures = Structures(self.draft.colours, [e for e in elements if e.tag == "declaration"])
        structures = self._structures
        definitions = [e for e in elements if e.tag == "definition"]
        for element in definitions:
            self.declare_constant(element.get("name") or element.need("id"), element.place)
        nodes = [e for e in elements if e.tag in ("place", "transition")]
        names = self.name_nodes([(node.value("name"), node.need("id")) for node in nodes])
        by_id: dict[str, str] = {}
        for name, node in zip(names, nodes, strict=True):
            if by_id.setdefault(node.get("id"), name) != name:
                raise InputError(f"the id {node.get('id')} is used twice", node.place)
            if node.tag == "place":
                self.places[node.get("id")] = name
                capacity = self._count(node, "capacity", "0")
                self.draft.places[name] = (
                    self._count(node, "initialMarking", "0"),
                    None if capacity.value == 0 else capacity,
                )
                if structures and node.all("type", "hlinitialMarking"):
                    self._colour_place(name, node, structures)
        formulas = {}
        for element in definitions:
            key, value = (
                element.get("name") or element.get("id"),
                self.expression(element.need("expression"), element.place),
            )
            if self.mentions_place(value):
                formulas[key] = value
            else:
                self.draft.constants[self.constants[key]] = None, value, element.place
        transitions = {name: node for name, node in zip(names, nodes, strict=True) if node.tag == "transition"}
        timed = any(node.all("rate", "timed") or _prom_properties(node) for node in transitions.values())
        intervals = any(map(_interval_of, transitions.values()))
        if timed and intervals:
            raise unsupported("nets that mix firing intervals with rates are", net.place)
        timing = "delay" if intervals else "rate timed infiniteServer priority" if timed else ""
        known = {**_KNOWN, "transition": f"id name toolspecific {timing}"}
        if structures:
            known = {tag: f"{names} {_ANNOTATIONS[tag]}" for tag, names in known.items()}
        refuse_unread(net, known, _LAYOUT)
        _check_other_tools([net, *net.all("page"), *elements])
        if not timed and not intervals and not all(map(_own_words, transitions.values())):
            warn("the net has no timing: every transition is taken to be exp(1), with one server", net.place)
        for name, node in transitions.items():
            untimed = DraftTransition(node.place, "exp", (literal(1),))
            self.draft.transitions[name] = (
                self._transition(node, formulas) if timed else self._interval(node) if intervals else untimed
            )
            if own := _own_words(node):
                self.draft.transitions[name] = _read_own(f"transition t : -> {own.text};", own).transitions["t"]
            if structures and node.all("condition"):
                conditions = tuple(map(structures.term, node.all("condition")))
                self.draft.transitions[name].options["guard"] = Node("&", conditions, place=node.place)
        if own := _own_words(net):
            measures = _read_own(own.text, own)
            self.draft.labels, self.draft.rewards = measures.labels, measures.rewards
        references = {
            e.need("id"): e.need("ref") for e in elements if e.tag in ("referencePlace", "referenceTransition")
        }
        for element in elements:
            if element.tag == "arc":
                self._arc(element, *(_resolve(element, end, references, by_id) for end in ("source", "target")))
        return self.draft

    def _colour_place(self, name: str, node: Element, structures: Structures) -> None:
        if len(node.all("type")) != 1 or node.all("initialMarking"):
            raise InputError("a coloured place needs one <type>, and has no plain <initialMarking>", node.place)
        self.draft.colours.domains[name] = structures.sort(node.all("type")[0])
        marking = tuple(map(structures.term, node.all("hlinitialMarking")))
        self.draft.places[name] = Node("+", marking, place=node.place) if marking else None, self.draft.places[name][1]

    def _inscription(self, arc: Element, place: str) -> Node:
        if self._structures and arc.all("hlinscription"):
            return Node("+", tuple(map(self._structures.term, arc.all("hlinscription"))), place=arc.place)
        count = self._count(arc, "inscription", "1")
        is_coloured = place in self.draft.colours.domains  # then only dots need no term
        return Node("*", (count, Node("tuple", place=arc.place)), place=arc.place) if is_coloured else count

    def _count(self, element: Element, tag: str, default: str) -> Node:
        """Read `3`, or PIPE's list of token types and numbers: `Default,3`."""
        fields = [field.replace("@", ",") for field in re.split(r",(?![^()]*\))", element.value(tag, default))]
        if len(fields) > 1:
            used = {kind: text for kind, text in zip(fields[::2], fields[1::2], strict=False) if text.strip(" 0")}
            self._token_types |= used.keys() if tag != "capacity" else set()
            if len(self._token_types) > 1:
                raise unsupported("coloured nets, with several types of token, are", element.place)
            if len(fields) % 2:
                raise InputError(f"cannot read the {tag} '{element.value(tag)[:80]}'", element.place)
            fields = [*used.values(), "0"]
        return self.expression(fields[0], element.place, integer=True)

    def _transition(self, node: Element, formulas: dict[str, Node]) -> DraftTransition:
        where = node.place
        if properties := _prom_properties(node):
            return self._prom_transition(node, properties)
        tied = [each.get("rateDefinition") for each in node.all("toolspecific") if each.get("rateDefinition")]
        text = tied[0] if tied else node.value("rate", "1")
        if text in self.constants:
            rate = formulas.get(text) or Node("name", value=self.constants[text], place=where)
        else:
            rate = self.expression(text, where)
        if not _flag(node, "timed"):
            priority = self.expression(node.value("priority", "1"), where, integer=True)
            return DraftTransition(where, "immediate", options={"weight": rate, "priority": priority})
        return DraftTransition(
            where, "exp", (rate,), options={"servers": INFINITE} if _flag(node, "infiniteServer") else {}
        )

    def _interval(self, node: Element) -> DraftTransition:
        """Tina writes a firing interval in MathML. With none, a transition may fire at any time."""
        interval = _interval_of(node)
        if interval is None:
            if node.all("delay"):
                raise InputError("a <delay> must hold an <interval>", node.place)
            return DraftTransition(node.place, "interval", (literal(0), INFINITE))
        closure, where = interval.get("closure", "closed"), interval.place
        ends = [
            INFINITE
            if end.tag == "infinity" or end.text.strip() == "infty"
            else self.expression(end.text.strip(), where)
            for end in interval.children
        ]
        if len(ends) != 2 or closure not in _CLOSURES or any(end.children for end in interval.children):
            raise InputError(f"an <interval> needs two plain ends, and a closure among: {', '.join(_CLOSURES)}", where)
        low_open, high_open = _CLOSURES[closure]
        if ends[0] == ends[1] and closure != "closed":
            raise InputError("this interval is empty", where)
        return DraftTransition(where, "interval", tuple(ends), open_ends=(low_open, high_open and ends[1] != INFINITE))

    def _prom_transition(self, node: Element, properties: dict[str, str]) -> DraftTransition:
        kind, where = properties.get("distributionType", "UNDEFINED"), node.place
        law, arity = _PROM_LAWS.get(kind, ("", 0))
        texts = [text for text in properties.get("distributionParameters", "").split(";") if text.strip()][:arity]
        if not law or len(texts) != arity:
            raise unsupported(f"the distribution {kind}, with these parameters, is", where)
        options = {
            key: self.expression(properties[key], where) for key in ("weight", "priority") if properties.get(key)
        }
        return DraftTransition(where, law, tuple(self.expression(text, where) for text in texts), options=options)

    def _arc(self, element: Element, source: str, target: str) -> None:
        where, transitions = element.place, self.draft.transitions
        kind = (element.value("type") or element.value("arctype") or element.get("type", "normal")).lower()
        if (source in transitions) == (target in transitions):
            raise InputError("an arc must join a place and a transition", where)
        place, transition = (target, source) if source in transitions else (source, target)
        arc = Arc("output" if source in transitions else "input", place, self._inscription(element, place), where)
        arcs = transitions[transition].arcs
        if kind in ("inhibitor", "inhibition"):
            is_pipes = not self._structures and transitions[transition].law != "interval"
            if arc.multiplicity.value not in (0, 1) and is_pipes:
                warn("this inhibitor's inscription is obeyed, though PIPE 5 would test for an empty place", where)
            arcs.append(Arc("inhibitor", place, literal(1) if arc.multiplicity.value == 0 else arc.multiplicity, where))
        elif kind == "reset":
            arcs.append(Arc("input", place, Node("name", value=place, place=where), where))
        elif kind in ("read", "test") and transitions[transition].law == "interval":
            add_test_arc(transitions[transition], place, arc.multiplicity, where)
        elif kind in ("read", "test"):
            arcs += [arc._replace(kind="input"), arc._replace(kind="output")]
        elif kind == "normal":
            arcs.append(arc)
        else:
            raise unsupported(f"arcs of type {kind} are", where)


def _own_words(element: Element) -> Element | None:
    """Return where mc has written, in its text format, what PNML has no words for."""
    return next((each for each in element.all("toolspecific") if each.get("tool") == "mc"), None)


def _read_own(text: str, part: Element) -> Draft:
    try:
        return _text.read(Source.of(text, "toolspecific"))
    except InputError as error:
        error.place = part.place
        raise


def _interval_of(node: Element) -> Element | None:
    return next((each for delay in node.all("delay") for each in delay.below("math") if each.tag == "interval"), None)


def _check_other_tools(elements: list[Element]) -> None:
    """What a tool adds to a transition or an arc may be timing or routing. ProM's additions only name activities."""
    for element, part in ((owner, each) for owner in elements for each in owner.all("toolspecific")):
        tool = part.get("tool")
        if tool == "StochasticPetriNet":
            for each in part.all("property"):
                key = each.get("key")
                usual = key == "timeUnit" or (key == "executionPolicy" and "enabling" in each.text.lower())
                if key not in _PROM_PROPERTIES and not usual:
                    raise unread(f"the property {key}", each)
        elif tool != "ProM" and not (tool == "mc" and element.tag in ("net", "transition")):
            for fact in _facts(part):
                if element.tag in ("transition", "arc") or re.search(_TIMING, fact):
                    raise unread(f"what the tool {tool} adds, {fact[:60]},", part)


def _facts(element: Element) -> Iterator[str]:
    """Yield what an element says, as name=value."""
    own = [f"{key}={value}" for key, value in element.attributes.items() if key not in _TOOL_ATTRIBUTES]
    if element.text or not (own or element.children or element.tag == "toolspecific"):
        own.append(f"{element.tag}={element.text.strip()}")
    yield from (fact for fact in own if not re.fullmatch(_IDLE, fact))
    path = "" if element.tag == "toolspecific" else f"{element.tag}/"
    yield from (path + fact for child in element.children for fact in _facts(child))


def _flag(node: Element, tag: str) -> bool:
    text = node.value(tag, "false").lower()
    if text not in ("true", "false"):
        raise InputError(f"<{tag}> must be true or false, not '{text[:40]}'", node.place)
    return text == "true"


def _prom_properties(node: Element) -> dict[str, str]:
    tools = [each for each in node.all("toolspecific") if each.get("tool") == "StochasticPetriNet"]
    return {each.get("key"): each.text.strip() for tool in tools for each in tool.all("property")}


def _resolve(arc: Element, end: str, references: dict[str, str], by_id: dict[str, str]) -> str:
    key = arc.need(end)
    for _ in references:  # a cycle of references ends here too
        if key not in references:
            break
        key = references[key]
    if key not in by_id:
        raise InputError(f"the {end} of this arc, {key}, is neither a place nor a transition", arc.place)
    return by_id[key]
