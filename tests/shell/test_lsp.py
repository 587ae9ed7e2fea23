import asyncio
import subprocess
import sys

import pytest
import pytest_lsp
from lsprotocol import types

from tests.syntax.mutants import CHANGING

pytestmark = pytest.mark.asyncio(loop_scope="module")

MODEL = """\
const m = 2  # a form feed \f and a separator \u2028 end no line
param 𝜔, k in [1, 3]
state x[3]
for i in 1..3 { x[i]' = -𝜔*k/m*x[i] }
init x in [-1, 1]
reach at 1 using box_bloat(coverage = 0.9) as wide
plot x[1] from wide to "never.png"
"""


@pytest_lsp.fixture(
    scope="module",
    loop_scope="module",
    config=pytest_lsp.ClientServerConfig(server_command=[sys.executable, "-m", "urdl", "lsp"]),
)
async def client(lsp_client: pytest_lsp.LanguageClient):
    await lsp_client.initialize_session(types.InitializeParams(pytest_lsp.client_capabilities("visual-studio-code")))
    yield
    await lsp_client.shutdown_session()


class Editor:
    """One open document. A place is given by the text that starts there, and counted in UTF-16 as editors count."""

    def __init__(self, client, path):
        self.client, self.uri, self.version, self.text = client, path.as_uri(), 0, ""
        self.document = types.TextDocumentIdentifier(self.uri)

    async def open(self, text):
        self.text = text
        item = types.TextDocumentItem(self.uri, "urdl", self.version, text)
        self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        return await self.published()

    def type(self, text):
        self.text, self.version = text, self.version + 1
        edition = types.VersionedTextDocumentIdentifier(self.version, self.uri)
        change = types.TextDocumentContentChangeWholeDocument(text)
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(edition, [change]))

    async def published(self):
        """Polled, because a wait for one notification misses a second that follows at once."""
        async with asyncio.timeout(60):
            while self.uri not in self.client.diagnostics:
                await asyncio.sleep(0.01)
        return list(self.client.diagnostics.pop(self.uri))

    def at(self, words):
        *above, line = self.text[: self.text.index(words)].split("\n")
        return types.Position(len(above), len(line.encode("utf-16-le")) // 2)

    async def hover(self, words):
        found = await self.client.text_document_hover_async(types.HoverParams(self.document, self.at(words)))
        return found and found.contents.value

    async def definition(self, words):
        return await self.client.text_document_definition_async(types.DefinitionParams(self.document, self.at(words)))

    async def completions(self, ending):
        self.type(MODEL + ending + "#")
        place = types.Position(MODEL.count("\n"), len(ending))
        found = await self.client.text_document_completion_async(types.CompletionParams(self.document, place))
        return [item.label for item in found]

    async def edits(self):
        options = types.FormattingOptions(4, True)
        return await self.client.text_document_formatting_async(types.DocumentFormattingParams(self.document, options))


@pytest.fixture
def editor(client, tmp_path):
    return Editor(client, tmp_path / "my modèle.urs")


async def test_diagnostics_follow_the_typing(editor):
    assert await editor.open(MODEL) == []
    editor.type(MODEL.replace("k/m", "k/mm").replace("\n", "\r\n"))
    (found,) = await editor.published()
    assert (found.code, found.range.start) == ("unknown-name", editor.at("mm*"))
    assert "`m`" in found.message
    editor.type(MODEL)
    assert await editor.published() == []


async def test_closing_a_file_clears_its_diagnostics(editor):
    assert [found.code for found in await editor.open("show 2x")] == ["missing-operator"]
    editor.client.text_document_did_close(types.DidCloseTextDocumentParams(editor.document))
    assert await editor.published() == []


async def test_no_query_runs(editor, tmp_path):
    endless = MODEL.replace("coverage = 0.9", "coverage = 0.9999999").replace("never.png", str(tmp_path / "a.png"))
    assert await editor.open(endless) == []
    assert await editor.hover("wide")
    assert list(tmp_path.iterdir()) == []


async def test_hover(editor):
    await editor.open(MODEL)
    assert await editor.hover("k/m") == "k: parameter, scalar, in [1, 3]"
    assert await editor.hover("x[i] }") == "x: state, 3 x 1, initially in [-1, 1]"
    assert await editor.hover("m*x") == "m: constant, scalar, equal to 2"
    assert "Guarantee: statistical" in await editor.hover("box_bloat")
    assert "between 0 and 1" in await editor.hover("coverage")
    assert (await editor.hover("reach")).startswith("reach: ")
    assert await editor.hover("form feed") is None


async def test_definition(editor):
    await editor.open(MODEL)
    for use, declaration in [("k/m", "k in"), ("i] }", "i in"), ("wide to", "wide\n")]:
        found = await editor.definition(use)
        assert (found.uri, found.range.start) == (editor.uri, editor.at(declaration))
    assert await editor.definition("reach") is None


async def test_blocks_and_tuning(editor):
    assert await editor.open(CHANGING) == []
    for use, declaration in [("i] + Ts", "i in"), ("low with", "low\n"), ("kp in", "kp = 2")]:
        assert (await editor.definition(use)).range.start == editor.at(declaration)
    for word, topic in [("from Ts", "every"), ("jitter", "every"), ("from low", "tune"), ("if(", "if")]:
        assert (await editor.hover(word)).startswith(f"{topic}: ")


async def test_a_standard_model_can_be_visited(editor):
    await editor.open("use flight_collision\nshow omega")
    assert (await editor.definition("omega")).uri.endswith("/flight_collision.urs")


async def test_a_used_file_reports_at_the_use_and_is_read_again_when_saved(editor, tmp_path):
    plant = tmp_path / "plant.urs"
    plant.write_text("state y\ny' = 2y\ninit y = 1")
    (found,) = await editor.open('# study\nuse "plant.urs"\nreach y at 1')
    assert (found.range.start, "plant.urs:2" in found.message) == (editor.at('"plant'), True)
    assert (await editor.definition("y at")).uri == plant.resolve().as_uri()
    plant.write_text("state y\ny' = 2*y\ninit y = 1")
    editor.client.text_document_did_save(types.DidSaveTextDocumentParams(types.TextDocumentIdentifier(plant.as_uri())))
    assert await editor.published() == []


async def test_completion(editor):
    await editor.open(MODEL)
    assert "verify" in await editor.completions("ver")
    assert {"k", "𝜔", "x", "sqrt"} <= set(await editor.completions("show 1 + "))
    assert await editor.completions("reach at 1 using box") == ["box_bloat"]
    assert await editor.completions("reach at 1 using enclosure(") == ["tolerance", "effort"]
    assert await editor.completions("plot k from ") == ["wide"]
    assert "platoon" in await editor.completions("use ")


async def test_the_server_ends_quietly_when_the_editor_goes_away():
    ended = subprocess.run([sys.executable, "-m", "urdl", "lsp"], input=b"", capture_output=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"", b"")


async def test_formatting(editor):
    await editor.open("state x\r\nx'=-x")
    assert list(await editor.edits()) == [
        types.TextEdit(types.Range(types.Position(0, 0), types.Position(1, 5)), "state x\r\nx' = -x\r\n")
    ]
    editor.type("x'=2x")
    assert await editor.edits() is None
