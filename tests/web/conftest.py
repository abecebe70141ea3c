import pytest
from playwright.sync_api import expect

from tests.support import needs
from tests.support.web import TAP, Web, chromium

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    needs.programs("chromium")
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens a link in a browser of its own. A page must raise no error, and load nothing from elsewhere."""
    contexts, faults = [], []

    def visit(link, width=1280, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, locale="en-GB", **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.add_init_script(TAP)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: "//127.0.0." in sent.url or faults.append(sent.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(link)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def web(lab):
    with Web(lab.folder, lab.environment) as web:
        yield web


@pytest.fixture(scope="module")
def shared_web(shared_lab):
    with Web(shared_lab.folder, shared_lab.environment) as web:
        yield web
