"""`mc automaton`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mc
from mc.cli import arguments
from mc_guarded.output import write_text

if TYPE_CHECKING:
    from mc.syntax.expressions import Node


def automaton(
    formula: Annotated[str, typer.Argument(metavar="FORMULA", help="Such as 'G (request => F reply)'.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A .hoa file, or a .dot drawing.")] = None,
    const: arguments.Constants = None,
) -> None:
    """Write the deterministic automaton of an LTL formula: in the HOA format, or as a drawing for Graphviz."""
    from mc_ltl._reading import Reader
    from mc_ltl.omega.automaton import Automaton
    from mc_ltl.omega.writing import as_dot, as_hoa
    from mc_temporal.binding import Binder
    from mc_temporal.parser import parse
    from mc_temporal.steps import Steps

    suffix = output.suffix.lower() if output else ".hoa"
    if suffix not in (".hoa", ".dot", ".gv"):
        raise mc.InputError(f"cannot write an automaton as '{suffix}'", hint="name a .hoa or a .dot file")
    model, given = mc.Model(), arguments.single_constants(const)
    model.continuous = False
    file = parse(mc.Source.of(f"A [ {formula} ]", "formula"), model, given)
    if len(file.statements) != 1 or file.statements[0].node.op != "A":
        raise mc.InputError("expected one path formula")
    reader = Reader(Binder(file, model, given, Steps()), _text, splits=True)
    made = Automaton(reader.read(file.statements[0].node.args[0]))
    text = (as_hoa if suffix == ".hoa" else as_dot)(made, " ".join(formula.split()), reader.atoms)
    if output:
        write_text(output, text)
    else:
        print(text, end="")


def _text(node: Node, outer: bool = True) -> str:
    from mc.expr import show

    if node.op in ("name", "label", "literal"):
        return show(node.value) if node.op == "literal" else node.value
    if node.value is not None:
        raise mc.InputError("an automaton reads names and conditions", node.place, "give the operator here a name")
    args = [_text(arg, outer=bool(node.spelling)) for arg in node.args]
    if node.spelling:
        return f"{node.spelling}({', '.join(args)})"
    text = "{} ? {} : {}".format(*args) if node.op == "?" else node.op.join(args) if args[1:] else node.op + args[0]
    return text if outer else f"({text})"
