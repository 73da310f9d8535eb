import http.client
import json
import math
import re
import shlex
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

UNIT = "fail = 1;\nmend = 3;\nUp = (break, fail).Down;\nDown = (repair, mend).Up;\nUp\n"
NET = """place Up = 2; place Fault; place Down;
transition fail : Up -> Fault exp(1) servers=inf;
transition caught : Fault -> Down immediate weight=3;
transition missed : Fault -> Up immediate;
transition mend : Down -> Up exp(2);
"""
MDP = """mdp module m s:[0..2];
[safe] s=0 -> 0.5:(s'=1) + 0.5:(s'=2);
[bold] s=0 -> 0.8:(s'=1) + 0.2:(s'=2);
[] s>0 -> true;
endmodule label "won" = s=1;
"""


def mc(folder, *words):
    return subprocess.run([sys.executable, "-m", "mc", *words], cwd=folder, capture_output=True, text=True).stdout


def test_editing_and_saving(workbench):
    page, path = workbench.open("unit.pepa", UNIT), workbench.folder / "unit.pepa"
    expect(page.locator(".code-event")).to_have_text(["break", "repair"])
    expect(page.locator(".code-parameter").last).to_have_attribute("title", "constant mend = 3\nmend = 3;")
    page.locator(".code-parameter").last.click()
    page.keyboard.press("F12")
    expect(page.locator(".cm-activeLine")).to_have_text("mend = 3;")

    workbench.append(typed := "/* 😀 */ || Dwon || Upp ")
    expect(page.locator(".code-error")).to_have_text(["Dwon", "Upp"])
    expect(page.locator(".problem").first).to_contain_text("undefined process Dwon: did you mean Down?")
    page.reload()
    expect(page.locator(".code-error")).to_have_text(["Dwon", "Upp"])
    workbench.close()
    workbench.open("unit.pepa")
    expect(page.locator(".code-error")).to_have_text(["Dwon", "Upp"])
    assert path.read_text() == UNIT

    path.write_text(theirs := UNIT + "// theirs")
    page.keyboard.press("Control+s")
    workbench.press("Cancel")
    assert path.read_text() == theirs
    workbench.press("Save")
    workbench.press("Overwrite it")
    expect(page.locator(".file-state")).to_have_text("saved")
    assert (path.read_text(encoding="utf-8"), list(path.parent.iterdir())) == (UNIT + typed, [path])

    path.write_text(theirs)  # with nothing unsaved, the page follows the file
    expect(page.locator(".cm-line").last).to_have_text("// theirs")
    expect(page.locator(".problem")).to_have_count(0)
    workbench.append("\n|| Do")
    page.locator(".cm-tooltip-autocomplete").get_by_text("wn").click()
    expect(page.locator(".cm-line").last).to_have_text("|| Down")


def test_asking(workbench):
    page, folder = workbench.open("unit.pepa", UNIT, "--const", "mend=4"), workbench.folder
    outcome = workbench.ask("S=? [ Up ]")
    expect(outcome.locator(".value")).to_have_text("0.8")
    expect(outcome.locator(".chip")).to_have_text("bound")
    words = shlex.split(outcome.locator(".command > div").inner_text())
    assert json.loads(mc(folder, *words[1:], "--json"))["runs"][0]["results"][0]["value"] == pytest.approx(0.8)

    workbench.press("More")
    page.get_by_text("Which constants matter?").click()
    expect(page.locator(".outcome").nth(1).locator("tbody tr")).to_have_text([re.compile(r"0\.2.*bound")] * 2)
    workbench.press("More")
    page.get_by_text("Compare the solvers").last.click()
    expect(page.locator(".outcome").nth(2)).to_contain_text("mc compare unit.pepa")
    expect(page.locator(".outcome").nth(2).locator("tbody")).to_contain_text("direct")
    workbench.press("Show results")
    expect(page.locator(".picture")).to_contain_text("mean 0.2")

    page.get_by_label("Constant mend").fill("1:4")
    expect(outcome).to_have_class(re.compile("outdated"))
    page.get_by_label("Property").first.fill("P=? [ F<=t Down ]")
    workbench.press("Make t a constant")
    page.get_by_label("Solver", exact=True).click()
    page.get_by_role("option", name="uniformisation", exact=True).click()
    workbench.press("Check")
    expect(outcome.locator("tbody tr")).to_have_text([re.compile(f"{1 - math.exp(-1):.4f}.*uniformisation")] * 4)
    expect(outcome.locator(".chart svg")).to_contain_text("mend")
    page.reload()
    expect(outcome.locator("tbody tr")).to_have_count(4)

    for left in (2, 1):  # the solver that is named does not answer the model's own measures
        page.get_by_role("button", name="More").last.click()
        page.get_by_text("Remove").last.click()
        expect(page.locator(".question")).to_have_count(left)
    for item, name in (("Study", "unit.toml"), ("Report", "unit.html"), ("Drawing", "unit.svg")):
        workbench.press("Export")
        page.locator(".q-menu").get_by_text(item).click()
        workbench.press("Write")
        expect(page.get_by_text(f"{name} is written")).to_be_visible()
    assert mc(folder, "run", "unit.toml").count("0.63212") >= 4
    assert "0.63212" in (folder / "unit.html").read_text(encoding="utf-8")
    assert "(break, 1)" in (folder / "unit.svg").read_text(encoding="utf-8")

    page.get_by_role("tab", name="Passage").click()
    page.get_by_label("Passage until").fill("break")
    workbench.press("Compute")
    expect(page.locator("tbody tr", has_text="50th")).to_contain_text(f"{math.log(2):.6f}")
    expect(page.locator(".chart svg")).to_have_count(2)


def test_stepping_a_net(workbench):
    page = workbench.open("pair.gspn", NET)
    state, moves = page.locator(".state .code"), page.locator(".moves tbody tr")
    workbench.ask("A [ G Down<2 ]")
    workbench.press("Step through")
    expect(state).to_have_text("(Down=2)")
    expect(page.locator(".history tbody tr")).to_have_count(4)
    workbench.press("One step back")
    expect(moves).to_have_text([re.compile("caught.*0.75"), re.compile("missed.*0.25")])
    moves.nth(1).click()
    expect(state).to_have_text("(Up=1, Down=1)")
    workbench.press("Back to the start")
    expect(moves).to_have_text([re.compile("fail.*rate 2")])
    expect(page.locator(".node.enabled")).to_have_count(1)
    expect(page.locator(".node.marked")).to_have_text("●●")
    page.locator(".node.enabled").click()
    expect(state).to_have_text("(Up=1, Fault=1)")
    workbench.press("Run 20")
    expect(page.locator(".history tbody tr")).to_have_count(21)
    page.get_by_label("Condition to reach").fill("Down=1")
    page.keyboard.press("Enter")
    expect(page.locator(".history tbody tr")).to_have_count(2)
    page.get_by_role("tab", name="States").click()
    workbench.press("Show results")
    expect(page.locator(".node.marked")).to_contain_text(f"P {1.5 / (1 + 1.5 / 2 + 1.5 / 2 * 0.75 / 2) / 2:.4g}")


def test_help_with_a_property_of_an_mdp(workbench):
    page = workbench.open("game.prism", MDP)
    workbench.press("Help me")
    expect(page.locator(".preview")).to_have_text('Pmax=? [ F<=10 "won" ]')
    page.get_by_label("Scheduler").click()
    page.get_by_role("option", name="the least").click()
    workbench.press("Add", ".dialog")
    workbench.press("Check all")
    expect(page.locator(".value")).to_have_text("0.5")
    page.get_by_role("tab", name="Step").click()
    expect(page.locator(".moves td:first-child")).to_have_text(["1. safe", "1. safe", "2. bold", "2. bold"])


def test_a_sweep_shows_its_runs_as_they_end_and_can_be_stopped(workbench):
    text = "dtmc const N; module m x:[0..N]; y:[0..N]; [] x<N & y<N -> 0.5:(x'=x+1) + 0.5:(y'=y+1); endmodule"
    page = workbench.open("race.prism", text)
    expect(page.locator(".problem")).to_contain_text("give it one below")
    page.get_by_label("Constant N").fill("2,3,10000000")
    outcome = workbench.ask("P=? [ F x=N ]")
    expect(outcome.locator("tbody tr")).to_have_count(2)
    expect(outcome.locator(".chart svg")).to_be_visible()
    page.get_by_role("tab", name="Step").click()
    page.locator(".moves tbody tr").first.click()  # the page is alive meanwhile
    expect(page.locator(".state .code")).to_have_text("(x=1, y=0)")
    workbench.press("Stop")
    expect(page.locator(".progress")).to_be_hidden()
    page.get_by_role("tab", name="Ask").click()
    page.get_by_label("Constant N").fill("5")
    expect(workbench.ask("P=? [ F x=N ]").locator(".value")).to_have_text("0.5")


def test_examples_and_a_large_tree(workbench):
    events = [f"E{n}" for n in range(400)]
    text = f"toplevel T; T or {' '.join(events)};\n" + "".join(f"{name} lambda=1e-3;\n" for name in events)
    (workbench.folder / "cooling.dft").write_text(text)
    page = workbench.open()
    page.locator(".card", has_text="A plant loses cooling").click()
    expect(page.locator(".header .title")).to_have_text("cooling-2.dft")
    expect(page.locator(".picture")).to_contain_text("2 OF 3")
    assert not (workbench.folder / "cooling-2.dft").exists()
    workbench.press("Models")
    page.locator(".card", has_text="cooling.dft").first.click()
    expect(page.locator(".caption.bar")).to_contain_text("80 of 401 nodes")
    page.get_by_label("Around").fill("E399")
    page.get_by_role("option", name="E399").click()
    expect(page.locator(".picture")).to_contain_text("E399")
    page.get_by_label("Time", exact=True).fill("100")
    workbench.press("Show results")
    expect(page.locator(".node", has_text="E399")).to_contain_text(f"P {1 - math.exp(-0.1):.4g}")


def test_names_stay_text(workbench):
    name = "<img src=x onerror=window.hit=1>{{1+1}}"
    page = workbench.open("<i>t.dft", f'toplevel "{name}"; "{name}" and A B; A lambda=1; B lambda=1; "<b>" bad;')
    expect(page.locator(".problem")).to_contain_text("gate <b> has too few children")
    workbench.append("")
    for _ in ' "<b>" bad;':
        page.keyboard.press("Backspace")
    expect(page.locator(".picture")).to_contain_text("<img src=x")
    workbench.ask(f'A [ G !"{name}" ]')
    workbench.press("Step through")
    expect(page.locator(".state .chip")).to_have_text(["A", "B", name, "failed"])
    assert page.title() == "<i>t.dft · mc"
    assert page.evaluate("[window.hit, document.querySelectorAll('img[src=x], b').length]") == [None, 0]


def test_only_its_own_page_gets_in(workbench):
    (workbench.folder.parent / "secret.pepa").write_text(UNIT)
    (workbench.folder / "link.pepa").symlink_to("../secret.pepa")
    page = workbench.open("unit.pepa", UNIT)
    address = urlsplit(workbench.address)
    listening = [
        each.laddr.ip for each in psutil.Process(workbench.process.pid).net_connections() if each.status == "LISTEN"
    ]
    assert listening == ["127.0.0.1"]

    def status(path, **headers):
        connection = http.client.HTTPConnection(address.hostname, address.port)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    channel = "_nicegui_ws/socket.io/?EIO=4&transport=websocket"
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    own = f"http://{address.netloc}"
    assert (status(address.path), status(address.path + channel, Origin=own, **upgrade)) == (200, 101)
    assert {
        status("/"),
        status(address.path[:-2] + "/"),
        status(address.path, Host=f"elsewhere.example:{address.port}"),
        status(address.path, Origin="http://elsewhere.example"),
        status(address.path + channel, Origin="http://127.0.0.1:1", **upgrade),
        status(address.path + channel, **upgrade),
        status("/" + channel, Origin=own, **upgrade),
    } == {403}
    for name in ("../secret.pepa", "link.pepa"):
        page.goto(f"{workbench.address}?model={name}")
        expect(page.locator(".error")).to_have_text(f"this folder has no model {name}")
    page.goto(workbench.address)
    workbench.press("Export")
    page.get_by_text("Study, for mc run").click()
    page.get_by_label("File name").fill("../study.toml")
    workbench.press("Write")
    expect(page.get_by_text("is not a file in the model's folder")).to_be_visible()
