"""How soon the workbench answers a keystroke, a step and Stop, as the page sees it. It needs `make test-browser` first.

python benchmarks/workbench.py [SCREENSHOT.png]
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

EXAMPLES = Path(__file__).parents[1] / "examples"
ROUNDS = 15
#: Resolves to the milliseconds from the user's next event until a selector's text has changed and been painted.
STOPWATCH = """selector => { window.lap = new Promise(resolve => {
  const shown = each => each.checkVisibility() && each.textContent;
  const text = () => [...document.querySelectorAll(selector)].map(shown).join();
  const before = text(); let start;
  for (const type of ["keydown", "click"]) addEventListener(type, () => start ??= performance.now(), true);
  const look = () => start && text() !== before ? resolve(performance.now() - start) : requestAnimationFrame(look);
  look();
}) }"""


def hundred_lines() -> str:
    stations = [
        f"module s{n}\n  x{n} : [0..K];\n  [in{n}] x{n}<K -> 1 : (x{n}'=x{n}+1);\n"
        f"  [in{n + 1}] x{n}>0 -> mu : (x{n}'=x{n}-1);\nendmodule\n"
        for n in range(20)
    ]
    return "ctmc\nconst K = 3;\nconst double mu = 2;\n" + "".join(stations)


def lap(page, selector, act) -> float:
    page.wait_for_timeout(700)
    page.evaluate(STOPWATCH, selector)
    act()
    return page.evaluate("window.lap")


def measure(page) -> None:
    page.get_by_label("Model", exact=True).click()
    page.keyboard.press("Control+End")
    keys = ["?", "Backspace"] * ROUNDS
    laps = {"an error shows": [lap(page, ".code-error", lambda key=key: page.keyboard.press(key)) for key in keys][::2]}
    page.get_by_role("tab", name="Step").click()
    step = page.locator(".moves tbody tr").last.click
    laps["a step"] = [lap(page, ".state .code", step) for _ in range(ROUNDS)]
    page.get_by_role("tab", name="Ask").click()
    page.get_by_label("Property").fill("S=? [ x19=K ]")
    laps["Stop"] = []
    for _ in range(3):
        page.get_by_role("button", name="Check all").click()
        page.wait_for_timeout(1500)
        laps["Stop"].append(lap(page, ".progress .action", page.get_by_role("button", name="Stop").click))
    for name, own in laps.items():
        print(f"{name}: median {statistics.median(own):.0f} ms, at most {max(own):.0f} ms")


def photograph(page, file: str) -> None:
    page.get_by_label("Constant clients").fill("8,25,40")
    page.get_by_label("Property").first.fill('filter(after, P=? [ F<=t Done ], "click")')
    page.get_by_role("button", name="Make t a constant").click()
    page.get_by_label("Constant t", exact=True).fill("0:0.1:2")
    page.get_by_role("button", name="Check", exact=True).first.click()
    page.locator("tbody tr").nth(62).wait_for(state="attached")
    page.locator(".progress").wait_for(state="hidden")
    page.get_by_role("button", name="Show results").click()
    page.locator(".picture", has_text="mean").wait_for()
    page.get_by_label("Model", exact=True).click()
    page.wait_for_timeout(1000)
    page.screenshot(path=file)


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    model = Path(folder, "service.pepa" if sys.argv[1:] else "line.prism")
    model.write_text((EXAMPLES / "service.pepa").read_text() if sys.argv[1:] else hundred_lines())
    command = [sys.executable, "-m", "mc", "open", "--no-browser", model]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(server.stdout.readline().split()[-1])
            page.locator(".picture svg").wait_for()
            photograph(page, sys.argv[1]) if sys.argv[1:] else measure(page)
        finally:
            server.terminate()
