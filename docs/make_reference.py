"""Print docs/reference.md, from the docstrings of what programs and plugins may import."""

import inspect
from collections.abc import Iterator
from importlib import import_module

INTRODUCTION = """\
# Reference

These are the names that programs and plugins may import. `make reference` writes this page from their docstrings,
and `help()` in Python shows the rest of each. A name that starts with an underscore is private.

A plugin may also use these libraries, whose other names may change from one release to the next.

| package | has |
| --- | --- |
| `mc_numerics` | `sparse` chains, the `enclosure`, `transient` and `unbounded` queries, and their `certificate` |
| `mc_native` | compiled kernels (`jit`), `threads`, and checks of free `memory` |
| `mc_guarded` | the `interpreter`, the `ranges` and `rounding` of expressions, `clocked` models, and `automata` |
| `mc_compiler`, `mc_explore` | guarded commands as machine code, and the compiled search |
| `mc_temporal` | the `binding`, `formulas` and `evaluation` of the built-in logics, for an operator |
"""
MODULES = """mc mc.hookspecs mc.expr mc.guarded mc.decisions mc.queries mc.source mc.progress
mc.syntax.grammar mc.cli.arguments mc.testing mc_fit mc_reliability mc_search mc_sensitivity mc_studies
mc_san.algebra mc.syntax.inspection mc_views.drawing mc_views.models"""


def summary(thing: object) -> str:
    """Return the first paragraph of its own docstring. That of a dataclass with none is only its signature."""
    text = " ".join(inspect.cleandoc(thing.__doc__ or "").split("\n\n")[0].split())
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text.replace("|", "\\|")


def rows(name: str, thing: object) -> Iterator[str]:
    yield f"| `{name}` | {summary(thing)} |"
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)) and member.__doc__:
            yield f"| `{name}.{key}` | {summary(member)} |"


def page() -> str:
    lines, seen = [INTRODUCTION], set()
    for module in map(import_module, MODULES.split()):
        names = vars(module).get("__all__") or [name for name in vars(module) if name.startswith("mc_")]
        things = {name: getattr(module, name) for name in names}
        own = {name: each for name, each in things.items() if inspect.isclass(each) or inspect.isfunction(each)}
        lines += [f"## `{module.__name__}`\n\n{summary(module)}\n", "| name | what it is |\n| --- | --- |"]
        lines += [row for name, each in own.items() if each not in seen for row in rows(name, each)]
        others = [f"`{name}`" for name, each in things.items() if name not in own or each in seen]
        lines.append(f"\nIt also has {', '.join(others)}.\n" if others else "")
        seen.update(own.values())
    return "\n".join(lines).rstrip()


if __name__ == "__main__":
    print(page())
