"""The gateway's page, in a real browser."""

import contextlib
import shutil

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.gateway import Feed, Gateway, base_epochs, rover_epochs

NAME = "<img src=x onerror=alert(1)> & #1"
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")


@contextlib.contextmanager
def page_of(gateway, width):
    """Nothing may go wrong in it, and nothing may be loaded from elsewhere."""
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda r: r.url.startswith(gateway.url) or faults.append(r.url))
        expect.set_options(timeout=30_000)
        page.goto(gateway.url)
        yield page
    assert faults == []


def test_it_follows_the_fleet_on_a_phone(server, tmp_path):
    with Feed() as base, Feed() as good, Feed() as poor, Feed() as silent:
        rovers = {NAME: good, "poor": poor} | {f"idle-{k}": silent for k in range(498)}
        lines = [f"rovers.'{name}'.source = '{feed.source}'" for name, feed in rovers.items()]
        (tmp_path / "fleet.toml").write_text("\n".join(lines))
        flags = "--config", tmp_path / "fleet.toml", "--base", f"north={base.source}"
        with Gateway(*flags, "--url", server.url) as gateway, page_of(gateway, 360) as page:
            epochs = iter(range(60))

            def shows(selector, text):
                """Epochs go on meanwhile, since a silent rover would soon be offline."""
                for k in epochs:
                    base.send(base_epochs()[k])
                    gateway.answer(good, rover_epochs()[k])
                    gateway.answer(poor, rover_epochs((1074,), 1, 5)[k])
                    page.wait_for_timeout(500)
                    if text in page.inner_text(selector):
                        return True
                return False

            base.wait(), good.wait(), poor.wait()
            expect(page.locator("#rovers tr")).to_have_count(500)
            assert shows("#rovers tr", f"{NAME}\tfixed")
            assert "north" in page.inner_text("#rovers tr")
            page.click("#rovers tr >> nth=1")
            assert shows("#rover", "satellites with its base")
            page.click("#rovers a >> nth=0")
            assert shows("#rover", "35.339325")
            assert page.get_attribute("#track .dots.fixed", "d").count("M") > 1
            assert page.get_attribute("#height .band", "d")
            assert page.evaluate("document.documentElement.scrollWidth") <= 360

            page.fill("#filter", "idle-49")
            expect(page.locator("#rovers tr:visible")).to_have_count(9)
            page.click("#rovers a:visible >> nth=0")
            expect(page.locator("#reasons")).to_contain_text("No observations are coming in")
            gateway.stop()
            expect(page.locator("#alarm")).to_contain_text("The gateway gives no answer")


def test_it_is_read_only_and_for_localhost_alone(server):
    with (
        Feed() as feed,
        Gateway("--base", feed.source, f"--rover=a={feed.source}", "--url", server.url) as gateway,
    ):
        assert httpx.post(f"{gateway.url}/fleet").status_code == 405
        assert httpx.get(f"{gateway.url}/fleet", headers={"Host": "example.org"}).status_code == 421
        assert gateway.get("/rover", name="b").status_code == 404
