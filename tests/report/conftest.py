import shutil

import pytest

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("no chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def page(browser):
    """It fails the test if a script raises."""
    errors = []
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


@pytest.fixture
def cut_text(page):
    """The texts and pictures that are outside a page of some width, hidden, or clipped by a box around them."""

    def find(width, media="screen"):
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(media=media)
        return page.evaluate(
            """() => [...document.body.querySelectorAll(":not(script, option, i, thead *, svg *, #waiting, [hidden])")]
            .filter(element => element.tagName == "IMG" || !element.children.length && element.textContent.trim())
            .filter(element => {
                const range = document.createRange();
                range.selectNodeContents(element);
                const box = (element.tagName == "IMG" ? element : range).getBoundingClientRect();
                let isCut = !element.checkVisibility() || box.left < 0 || box.right > innerWidth;
                for (let outer = element; outer; outer = outer.parentElement)
                    isCut ||= getComputedStyle(outer).overflowX != "visible" && outer.scrollWidth > outer.clientWidth;
                return isCut;
            }).map(element => element.outerHTML.slice(0, 80))"""
        )

    return find
