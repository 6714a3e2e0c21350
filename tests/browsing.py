"""The explorer in real Chromium, driven as a reader would drive it."""

import os
import shutil
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS = [*QUIET.split(), "--disable-component-update", "--disable-sync"]
FLAGS += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []

STARTED = "return Boolean(document.getElementById('verdict')?.textContent)"

# One round trip for many points: each value is typed into its box, and the readout is read.
READ_POINTS = """
const text = (id) => document.getElementById(id).textContent;
return arguments[0].map((point) => {
  for (const [name, value] of Object.entries(point)) {
    const box = document.getElementsByName(name)[0];
    box.value = value;
    box.dispatchEvent(new Event("change"));
  }
  const rows = [...document.querySelectorAll("#constraints tr")];
  const cells = rows.map((row) => [row.querySelector("b").textContent, row.lastChild.textContent]);
  const margins = Object.fromEntries(cells);
  return { verdict: text("verdict"), reason: text("reason"), controls: text("controls"), margins };
});
"""


def program(name):
    """CI sets RFEAS_NEEDS_BROWSER, so that a missing browser fails there."""
    if found := shutil.which(name):
        return found
    (pytest.fail if os.environ.get("RFEAS_NEEDS_BROWSER") else pytest.skip)(f"needs {name} on the PATH")


def start_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in FLAGS:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


class Explorer:
    def __init__(self, browser, file, width=1400, height=900):
        self.browser = browser
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(url := Path(file).resolve().as_uri())
        # On a busy machine the driver can return before the page's script has run.
        self._wait(lambda: browser.current_url == url and browser.execute_script(STARTED))

    def _wait(self, is_ready):
        def checked(_):
            found = is_ready()
            assert not (errors := self.errors()), errors
            return found

        WebDriverWait(self.browser, 120, 0.05).until(checked)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, id):
        return self.browser.execute_script("return document.getElementById(arguments[0]).textContent", id)

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]

    def settle(self):
        self._wait(lambda: self.find("#picture").get_attribute("aria-busy") == "false")
        return self

    def read(self, points):
        return self.browser.execute_script(READ_POINTS, [{n: str(x) for n, x in point.items()} for point in points])

    def choose(self, id, name):
        Select(self.find(f"#{id}")).select_by_visible_text(name)

    def switch(self, name):
        self.find(f"#constraints input[value='{name}']").click()

    def legend(self):
        return [item.text for item in self.settle().browser.find_elements("css selector", "#legend li")]
