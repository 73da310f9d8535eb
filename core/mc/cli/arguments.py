"""The arguments that commands share, so that all of them name and read a model in one way."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from mc.engine.loaded import LoadedModel
from mc.engine.loading import load
from mc.errors import InputError
from mc.expr import Value
from mc.source import Source
from mc.syntax.tokens import NUMBER, number

__all__ = ["Json", "ModelArguments", "Solver", "with_model"]

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="The model's file.", show_default=False)]
Constants = Annotated[
    list[str] | None,
    typer.Option(
        "--const", "-c", metavar="NAME=VALUE", help="N=4,K=2; a list N=1,2,4; steps T=0:0.5:10; mu=1..3; p~beta(9,1)."
    ),
]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", metavar="KEY=VALUE", help="Set an option of a plugin; `mc plugins` lists them."),
]
_Formalism = Annotated[
    str | None, typer.Option(metavar="NAME", help="The model's language, if its extension misleads.")
]
_Net = Annotated[str | None, typer.Option(metavar="NAME", help="The net to read, in a file that holds several.")]
_Builder = Annotated[
    str | None, typer.Option(metavar="NAME", help="Build the state space with this builder, or refuse.")
]
_Disable = Annotated[
    list[str] | None, typer.Option(metavar="PLUGIN", help="Leave out a plugin, or one solver, builder or the like.")
]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="Use this solver, or refuse.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the results: .png, .svg or .pdf.")]
MaxStates = Annotated[int | None, typer.Option(metavar="N", min=1, help="Give up past this many states.")]
Epsilon = Annotated[float | None, typer.Option(metavar="E", help="The absolute error allowed.")]
RelEpsilon = Annotated[float | None, typer.Option(metavar="E", help="The relative error allowed. [default: 1e-6]")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


@dataclass
class ModelArguments:
    """What names a model on the command line. A command that is marked `with_model` takes one as its first."""

    model: ModelFile
    const: Constants = None
    option: Options = None
    formalism: _Formalism = None
    net: _Net = None
    max_states: MaxStates = None
    builder: _Builder = None
    disable: _Disable = None

    @property
    def options(self) -> dict[str, str]:
        options = {} if self.net is None else {"net": self.net}
        for argument in self.option or ():
            key, equals, value = (part.strip() for part in argument.partition("="))
            if not (key and equals):
                raise InputError(f"--option takes KEY=VALUE, not '{argument}'")
            if options.setdefault(key, value) != value:
                raise InputError(f"option {key} is given twice, and takes one value")
        return options

    def read(self, constants: Mapping[str, Value], source: Source | None = None) -> LoadedModel:
        """Read the model with these constants, which properties may use too."""
        keywords: Any = {"formalism": self.formalism, "max_states": self.max_states, "builder": self.builder}
        return load(source or self.model, constants, options=self.options, disable=read_names(self.disable), **keywords)

    def load(self) -> LoadedModel:
        """Read the model. Every constant must have one value, and be one of the model's."""
        loaded = self.read(single_constants(self.const))
        loaded.refuse_unused_constants([], strict=True)
        loaded.settings_with(None, loaded.settings.registry.exporters)
        return loaded


def with_model(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `ModelArguments` as its arguments, in place of its first parameter."""
    shared = inspect.signature(ModelArguments, eval_str=True).parameters
    model, *flags = shared.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    @wraps(command)
    def expanded(**given: Any) -> None:
        command(ModelArguments(**{name: given.pop(name) for name in shared}), **given)

    vars(expanded)["__signature__"] = inspect.Signature([model, *own, *flags])
    expanded.__annotations__ = {each.name: each.annotation for each in (model, *own, *flags)}
    return expanded


def read_names(arguments: Sequence[str] | None) -> list[str]:
    """Read the values of a repeated option, each of which may be a list with commas."""
    return [name.strip() for argument in arguments or () for name in argument.split(",") if name.strip()]


def constant_texts(arguments: Sequence[str] | None) -> dict[str, list[str]]:
    """Split `N=1,2,K=3` into the values of each name."""
    texts: dict[str, list[str]] = {}
    for argument in arguments or ():
        name = None
        for item in argument.strip().removesuffix(",").split(","):
            if "=" in item or name is None:
                name, equals, item = (part.strip() for part in item.partition("="))
                if not (name and equals):
                    raise InputError(f"--const takes NAME=VALUE, not '{argument}'")
                if name in texts:
                    raise InputError(f"--const gives {name} twice")
            texts.setdefault(name, []).append(item)
    return texts


def read_value(name: str, text: str) -> Value:
    if (text := text.strip()).lower() in ("true", "false"):
        return text.lower() == "true"
    match = re.fullmatch(rf"([-+]?{NUMBER})(?:/({NUMBER}))?", text)
    if not match or (match[2] and not number(match[2])):
        raise InputError(f"--const {name} must be a number, true or false, not '{text}'")
    return Fraction(number(match[1])) / Fraction(number(match[2])) if match[2] else number(match[1])


def single_constants(arguments: Sequence[str] | None) -> dict[str, Value]:
    texts = constant_texts(arguments)
    for name in (name for name, items in texts.items() if items[1:] or ":" in items[0] or ".." in items[0]):
        raise InputError(f"this command takes one value of {name}, and does not sweep")
    return {name: read_value(name, items[0]) for name, items in texts.items()}
