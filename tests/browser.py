"""Headless Chromium, with no way to the network and in a time zone that is not UTC."""

import contextlib
import os
import shutil

import pytest
from support import wait_until

needs_chromium = pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium and chromedriver")
_QUIET = ["background-networking", "component-update", "sync", "quic", "gpu"]


class Browser:
    def __init__(self, driver):
        self.driver, self.script = driver, driver.execute_script

    def find_all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def find(self, selector):
        return wait_until(lambda: self.find_all(selector))[0]

    def wait_for(self, selector, *texts):
        """The element's text, once it has all of these."""
        query = "return document.querySelector(arguments[0])?.innerText ?? ''"
        wait_until(lambda: all(text in self.script(query, selector) for text in texts))
        return self.script(query, selector)

    def in_view(self, element):
        """Once the live figures near it are drawn, since each moves the page."""
        settled = """arguments[0].scrollIntoView({block: 'center'});
            return [...document.querySelectorAll('.live:not([data-kind])')].every(each => {
                const box = each.parentNode.getBoundingClientRect();
                return box.bottom <= -400 || box.top >= innerHeight + 400;
            })"""
        wait_until(lambda: self.script(settled, element))
        return element

    def live(self, title):
        """The live figure under this heading, once it is drawn."""
        holder = self.driver.find_element("xpath", f"//section[starts-with(h2, {title!r})]/div[@class='live']")
        wait_until(lambda: self.in_view(holder).get_attribute("data-kind"))
        return holder

    def pixel(self, plot, x, y):
        """Where these values of a plot's axes are in the window."""
        place = """const [plot, x, y] = arguments, box = plot.getBoundingClientRect();
            const {xaxis, yaxis} = plot._fullLayout;
            return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)]"""
        return self.script(place, self.in_view(plot), x, y)

    def mouse(self, *places, press=False):
        """Move through these pixels, with the button down if asked."""
        steps = [("mouseMoved", places[0], 0), *[("mousePressed", places[0], 1)] * press]
        steps += [
            *(("mouseMoved", each, int(press)) for each in places[1:]),
            *[("mouseReleased", places[-1], 0)] * press,
        ]
        for kind, (x, y), buttons in steps:
            button = "left" if buttons or kind == "mouseReleased" else "none"
            event = {"type": kind, "x": x, "y": y, "button": button, "buttons": buttons, "clickCount": 1}
            self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def hover(self, plot, x, y, *texts):
        """The tip at these values of a plot's axes, once it has these texts."""

        def tip():
            across, down = self.pixel(plot, x, y)
            self.mouse((across, down - 0.25), (across, down))
            text = self.script("return document.getElementById('tip').textContent")
            return all(each in text for each in texts) and text

        return wait_until(tip, pause=0.2)

    def pick(self, plot, x, y):
        """The command that a click there gives. Two clicks in quick succession would be a double click."""

        def command():
            self.mouse(self.pixel(plot, x, y), press=True)
            return self.script("return arguments[0].closest('.live').querySelector('.command').textContent", plot)

        return wait_until(command, pause=0.6)

    def errors(self):
        return [each["message"] for each in self.driver.get_log("browser") if each["level"] == "SEVERE"]


@contextlib.contextmanager
def chromium(downloads=None):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    flags = ["--headless", "--no-first-run", "--window-size=1250,1000", *(f"--disable-{each}" for each in _QUIET)]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", *["--no-sandbox"] * (os.geteuid() == 0)]
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)} if downloads else {})
    service = webdriver.ChromeService(shutil.which("chromedriver"), env=os.environ | {"TZ": "America/Denver"})
    with webdriver.Chrome(options, service) as driver:
        yield Browser(driver)
