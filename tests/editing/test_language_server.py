"""`mc lsp`, as another process, with the client of pygls at the other end."""

import asyncio
import sys

import pytest

types = pytest.importorskip("lsprotocol.types")
LanguageClient = pytest.importorskip("pygls.lsp.client").LanguageClient

TEXT = """// a 😀 queue
ctmc
const K = 2 * 3; // its length
module queue
  n : [0..K];
  [arrive] n<K -> 2 : (n'=n+1);
endmodule
label "😀" = n=K; label "full" = n=Size;
rewards "r" true : m; endrewards
"""


def spot(range):
    return range.start.line, range.start.character, range.end.character


async def session(folder):
    client, published = LanguageClient("test", "1"), asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: published.put_nowait(params.diagnostics))
    await client.start_io(sys.executable, "-m", "mc", "lsp", "--stdio")
    server = await client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
    client.initialized(types.InitializedParams())
    file = types.TextDocumentIdentifier((folder / "queue.prism").as_uri())

    def opened(uri, text):
        client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "mc", 1, text)))
        return published.get()

    # Columns count UTF-16 units, of which the emoji takes two. The lines end as on Windows.
    errors = await opened(file.uri, TEXT.replace("\n", "\r\n"))
    assert [(spot(each.range), each.message.split("\n")[0]) for each in errors] == [
        ((7, 35, 39), "unknown name Size"),
        ((8, 19, 20), "unknown name m"),
    ]
    changes = [types.TextDocumentContentChangePartial(each.range, new) for each, new in zip(errors, "Kn", strict=True)]
    client.text_document_did_change(
        types.DidChangeTextDocumentParams(types.VersionedTextDocumentIdentifier(2, file.uri), changes)
    )
    assert not await published.get()

    at = types.Position(7, 35)
    hover = await client.text_document_hover_async(types.HoverParams(file, at))
    assert hover.contents.value == "constant K = 6\nconst K = 2 * 3; // its length"
    assert spot((await client.text_document_definition_async(types.DefinitionParams(file, at))).range) == (2, 6, 7)
    assert not await client.text_document_hover_async(types.HoverParams(file, types.Position(40, 3)))
    offered = await client.text_document_completion_async(types.CompletionParams(file, types.Position(5, 5)))
    assert {("arrive", "action"), ("K", "constant"), ("endmodule", "keyword")} <= {(e.label, e.detail) for e in offered}
    assert spot(offered[0].text_edit.range) == (5, 3, 5)
    symbols = await client.text_document_document_symbol_async(types.DocumentSymbolParams(file))
    assert [each.name for each in symbols] == ["K", "queue", "n", "arrive", '"😀"', '"full"', '"r"']

    legend = server.capabilities.semantic_tokens_provider.legend.token_types
    data = (await client.text_document_semantic_tokens_full_async(types.SemanticTokensParams(file))).data
    assert [(*data[n : n + 3], legend[data[n + 3]]) for n in range(0, 20, 5)] == [
        (0, 0, 13, "comment"), (1, 0, 4, "keyword"), (1, 0, 5, "keyword"), (0, 6, 1, "parameter"),
    ]  # fmt: skip

    (folder / "queue.prism").write_text(TEXT.replace("Size", "K").replace(": m", ": n"), encoding="utf-8")
    (error,) = await opened((folder / "queue.props").as_uri(), 'S=? [ "full" ]\nS=? [ "ful" ]\n')
    assert (spot(error.range), error.message) == ((1, 6, 11), 'unknown label "ful"\ndid you mean full?')

    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()


def test_an_editing_session(tmp_path):
    asyncio.run(asyncio.wait_for(session(tmp_path), 120))
