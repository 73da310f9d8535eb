"""`mc lsp`: a `Document` behind the language server protocol."""

from __future__ import annotations

import asyncio
import re
import sys
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

import mc
from mc.engine.registry import installed
from mc_workbench.language.document import COLOURS, Definition, Diagnostic, Document

_PAUSE = 0.05  # seconds of no typing, after which a text is read
_LEGEND = sorted({*COLOURS.values(), "comment", "keyword", "number", "operator", "function"})
_PROPERTY_FILES = (".props", ".pctl", ".csl", ".prctl")
_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "unset": types.DiagnosticSeverity.Information,
}
_ICONS = {"parameter": "Constant", "macro": "Function", "class": "Class", "event": "Event", "string": "Property"}

_server = LanguageServer("mc", version("markovcheck"))


class _Text:
    """A document, with the conversions between its offsets and the editor's lines and columns."""

    def __init__(self, uri: str, text: str) -> None:
        path = Path(name) if (name := to_fs_path(uri)) else None
        source = mc.Source(path.name if path else uri, mc.Source.of(text, "").data, path)
        is_properties = source.name.lower().endswith(_PROPERTY_FILES)
        about = _model_beside(path) if is_properties and path else None
        self.document = Document(source, about=about)
        # Properties cannot be judged without their model, and an editor may send texts that are none of mc's.
        is_known = any(
            source.name.lower().endswith(tuple(e.extensions)) or e.recognises(source) for e in installed().formalisms
        )
        self.diagnostics = self.document.diagnostics if (about if is_properties else is_known) else []
        self._lines = source.text.split("\n")
        self._starts = [0, *(each.end() for each in re.finditer("\n", source.text))]

    def position(self, offset: int) -> types.Position:
        line = bisect_right(self._starts, offset) - 1
        before = self._lines[line][: offset - self._starts[line]]
        return types.Position(line, _server.workspace.position_codec.client_num_units(before))

    def range(self, span: Definition | Diagnostic) -> types.Range:
        return types.Range(self.position(span.start), self.position(span.end))

    def offset(self, position: types.Position) -> int:
        line = min(position.line, len(self._lines) - 1)
        own = types.Position(0, position.character)
        return (
            self._starts[line]
            + _server.workspace.position_codec.position_from_client_units([self._lines[line] + "\n"], own).character
        )


def _model_beside(path: Path) -> mc.LoadedModel | None:
    """A file of properties is about the model of the same name."""
    models = [path.with_suffix(end) for each in installed().formalisms for end in each.extensions]
    return next((Document(mc.Source.read(each)).loaded for each in models if each.is_file()), None)


_read = lru_cache(16)(_Text)


def _text(uri: str) -> _Text:
    return _read(uri, _server.workspace.get_text_document(uri).source)


@_server.feature(types.TEXT_DOCUMENT_DID_OPEN)
@_server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
async def _diagnose(params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams) -> None:
    uri, number = params.text_document.uri, params.text_document.version
    await asyncio.sleep(_PAUSE)
    if uri in _server.workspace.text_documents and _server.workspace.get_text_document(uri).version == number:
        text = _text(uri)
        found = [
            types.Diagnostic(text.range(each), each.message, _SEVERITIES[each.severity], source="mc")
            for each in text.diagnostics
        ]
        _server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, found, number))


@_server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: types.DidSaveTextDocumentParams) -> None:
    _read.cache_clear()  # another text may draw on this file


@_server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    _server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


@_server.feature(types.TEXT_DOCUMENT_HOVER)
def _hover(params: types.HoverParams) -> types.Hover | None:
    text = _text(params.text_document.uri)
    said = text.document.hover(text.offset(params.position))
    return types.Hover(types.MarkupContent(types.MarkupKind.PlainText, said)) if said else None


@_server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> types.Location | None:
    text = _text(params.text_document.uri)
    found = text.document.definition_at(text.offset(params.position))
    return types.Location(params.text_document.uri, text.range(found)) if found else None


def _icon(kind: str) -> str:
    return _ICONS.get(COLOURS.get(kind, ""), "Variable")


@_server.feature(types.TEXT_DOCUMENT_COMPLETION)
def _completion(params: types.CompletionParams) -> list[types.CompletionItem]:
    """An opening quote that is typed already is replaced too, as editors do not count it as part of a word."""
    text = _text(params.text_document.uri)
    end = text.offset(params.position)
    typed = re.search(r'"?\w*\Z', text.document.source.text[max(end - 200, 0) : end])
    replaced = types.Range(text.position(end - len(typed[0] if typed else "")), text.position(end))
    return [
        types.CompletionItem(
            word,
            kind=types.CompletionItemKind["Keyword" if kind == "keyword" else _icon(kind)],
            detail=kind,
            text_edit=types.TextEdit(replaced, word),
        )
        for word, kind in text.document.completions()
    ]


@_server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
def _symbols(params: types.DocumentSymbolParams) -> list[types.DocumentSymbol]:
    text = _text(params.text_document.uri)
    return [
        types.DocumentSymbol(
            each.name, types.SymbolKind[_icon(each.kind)], text.range(each), text.range(each), each.kind
        )
        for each in text.document.definitions.values()
    ]


@_server.feature(types.TEXT_DOCUMENT_SEMANTIC_TOKENS_FULL, types.SemanticTokensLegend(_LEGEND, []))
def _colours(params: types.SemanticTokensParams) -> types.SemanticTokens:
    return types.SemanticTokens(list(_encoded(_text(params.text_document.uri))))


def _encoded(text: _Text) -> Iterator[int]:
    """The protocol gives each token relative to the one before, and wants none that spans lines."""
    previous, line = types.Position(0, 0), re.compile(".+")
    for span in text.document.spans():
        for piece in line.finditer(text.document.source.text, span.start, span.end):
            start, end = map(text.position, piece.span())
            column = start.character - previous.character * (start.line == previous.line)
            yield from (
                start.line - previous.line,
                column,
                end.character - start.character,
                _LEGEND.index(span.colour),
                0,
            )
            previous = start


def serve() -> None:
    channel = sys.stdout.buffer
    with redirect_stdout(sys.stderr):  # what a plugin prints must not enter the protocol
        _server.start_io(sys.stdin.buffer, channel)
