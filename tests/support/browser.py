"""Pages opened in a real Chromium."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

from support.reference import absent

PHONE, DESKTOP = 390, 1280


@dataclass
class Visit:
    """A loaded page, with all that it logged, asked for or popped up."""

    page: object
    messages: list = field(default_factory=list)
    requests: list = field(default_factory=list)

    def overflow(self, width):
        """The pixels by which the page scrolls sideways in a window of this width."""
        self.page.set_viewport_size({"width": width, "height": 844})
        return self.page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")

    def unfold(self):
        self.page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")

    def violations(self):
        """What axe-core finds, at any level of impact."""
        from axe_playwright_python.sync_playwright import Axe

        found = Axe().run(self.page).response["violations"]
        return [f"{item['impact']}: {item['id']} at {item['nodes'][0]['html'][:200]}" for item in found]


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        absent("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, path, width=DESKTOP):
    # The page's own content security policy is set aside, so that it cannot hide a script or a request.
    context = browser.new_context(viewport={"width": width, "height": 844}, bypass_csp=True, offline=True)
    page = context.new_page()
    seen = Visit(page)
    page.on("console", lambda message: seen.messages.append(message.text))
    page.on("pageerror", lambda error: seen.messages.append(str(error)))
    page.on("dialog", lambda dialog: (seen.messages.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == path.as_uri() or seen.requests.append(request.url))
    try:
        page.goto(path.as_uri())
        yield seen
    finally:
        context.close()
