"""Putting the plugins' commands together."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from mc.cli.arguments import read_names
from mc.engine.registry import Registry, installed
from mc.errors import InputError

_BROKEN_PIPE = 128 + 13  # as a shell reports SIGPIPE


def registry_for(words: Sequence[str]) -> Registry:
    """A disabled plugin is not even imported, so the flag is read before the commands exist."""
    values = [after for word, after in pairwise(words) if word == "--disable"]
    return installed(frozenset(read_names(values + [word[10:] for word in words if word.startswith("--disable=")])))


def make_app(registry: Registry, wanted: str = "") -> typer.Typer:
    """Only the `wanted` command is kept, if there is one, as each takes milliseconds to import and to build."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(context_settings={"max_content_width": 120})(_common)
    for hook in sorted(registry.hook.mc_commands.get_hookimpls(), key=lambda hook: not hook.tryfirst):
        plugin, own = hook.plugin_name.split()[0], typer.Typer()
        try:
            hook.function(*(own for _ in hook.argnames))  # pluggy lets a hook leave out its argument
        except Exception as error:
            registry.skip(plugin, error)
        taken = {_name(each) for each in (*app.registered_commands, *app.registered_groups)}
        for name in taken & {_name(each) for each in (*own.registered_commands, *own.registered_groups)} - {""}:
            registry.clash(plugin, f"command {name}", "another plugin")
        app.registered_commands += [each for each in own.registered_commands if _name(each) not in taken]
        app.registered_groups += [each for each in own.registered_groups if _name(each) not in taken - {""}]
        if named := [each for each in app.registered_commands if _name(each) == wanted]:
            app.registered_commands, app.registered_groups = named, []
            break
    app.registered_commands.sort(key=_name)
    for command in (each for each in _commands(app) if each.cls in (None, TyperCommand)):
        command.cls = _Command
    return app


def _name(command: Any) -> str:
    if isinstance(command.name, str):
        return command.name
    return typer.main.get_command_name(command.callback.__name__) if callable(command.callback) else ""


def _commands(app: typer.Typer) -> Iterator[Any]:
    yield from app.registered_commands
    yield from (each for group in app.registered_groups for each in _commands(group.typer_instance or typer.Typer()))


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a repeated option that takes one value, of which typer would keep only the last."""
        for option, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                raise InputError(f"{option.opts[0]} is given {count} times, and takes one value")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """typer would end a broken pipe with 1, which means a false verdict."""
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            raise typer.Exit(_BROKEN_PIPE) from None
        except OSError as error:
            raise InputError(f"cannot write to {error.filename or 'standard output'}: {error.strerror}") from None


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mc {version('markovcheck')}")
        raise typer.Exit


def _common(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A probabilistic model checker that says how wrong each number can be.

    Exit codes: 0 all computed and no verdict false; 1 a verdict is false; 2 bad input, or the named solver does not
    apply; 3 a verdict is unknown, or a limit was reached.
    """
