"""The workbench, as `mc open` serves it, in headless Chromium."""

import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

_PATIENCE = 120_000  # milliseconds; a first check compiles its kernels
expect.set_options(timeout=_PATIENCE)


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


class Workbench:
    def __init__(self, folder, page):
        self.folder, self.page, self.process = folder, page, None

    def open(self, name=None, text=None, *flags):
        if text is not None:
            (self.folder / name).write_text(text, encoding="utf-8")
        words = [sys.executable, "-m", "mc", "open", "--no-browser", *filter(None, [name]), *flags]
        self.process = subprocess.Popen(
            words, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.address = self.process.stdout.readline().split()[-1]
        self.page.goto(self.address)
        expect(self.page.locator(".picture svg, .problem, .card").first).to_be_visible()
        return self.page

    def press(self, name, within="body"):
        self.page.locator(within).get_by_role("button", name=name, exact=True).first.click()

    def ask(self, property):
        self.page.get_by_label("Property").first.fill(property)
        self.page.keyboard.press("Enter")
        return self.page.locator(".outcome").first

    def append(self, text):
        self.page.get_by_label("Model", exact=True).click()
        self.page.keyboard.press("Control+End")
        self.page.keyboard.type(text)

    def close(self):
        """Ctrl-C ends the server quietly, and its workers with it."""
        workers = psutil.Process(self.process.pid).children()
        self.page.goto("about:blank")
        self.process.send_signal(signal.SIGINT)
        _, said = self.process.communicate(timeout=60)  # it ends when the workers have closed their ends too
        self.process = None
        assert [line for line in said.splitlines() if not line.startswith("Fontconfig")] == ["interrupted"]
        _, alive = psutil.wait_procs(workers, 5, None)
        assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)


@pytest.fixture
def workbench(browser, tmp_path):
    page, faults, requests = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.set_default_timeout(_PATIENCE)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: requests.append(request.url))
    (folder := tmp_path / "models").mkdir()
    yield (bench := Workbench(folder, page))
    if bench.process:
        bench.close()
    page.close()
    assert not faults
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)
