"""Open a page in headless Chromium, and list what a reader would find wrong with it."""

import shutil
from contextlib import contextmanager

import pytest

# A laptop, a tablet, and A4 paper within the page's margins.
VIEWS = [("screen", 1280), ("screen", 900), ("print", 688)]

LAYOUT_FAULTS = """() => {
  const faults = [], boxes = [], root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) faults.push("the page is wider than the window");
  for (const element of document.querySelectorAll("body *:not(svg *)"))
    if (element.clientWidth && element.scrollWidth > element.clientWidth + 1)
      faults.push(`overflows: ${element.textContent.trim().slice(0, 40)}`);

  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  for (let node; (node = walker.nextNode()); ) {
    const text = node.data.trim().slice(0, 40), range = document.createRange();
    if (!text) continue;
    range.selectNodeContents(node);
    const plot = node.parentElement.closest("svg")?.getBoundingClientRect();
    for (const box of range.getClientRects()) {
      if (!box.width) continue;
      // A line's box is taller than its letters.
      const slack = Math.min(box.width, box.height) * 0.15;
      const [left, right] = [box.left + slack, box.right - slack];
      const [top, bottom] = [box.top + slack, box.bottom - slack];
      if (plot && Math.min(left - plot.left, plot.right - right, top - plot.top,
                           plot.bottom - bottom) < 0)
        faults.push(`clipped: ${text}`);
      boxes.push({text, left, right, top, bottom});
    }
  }
  boxes.sort((a, b) => a.top - b.top);
  boxes.forEach((a, n) => {
    for (let m = n + 1; m < boxes.length && boxes[m].top < a.bottom; m++)
      if (a.left < boxes[m].right && boxes[m].left < a.right)
        faults.push(`overlap: ${a.text} | ${boxes[m].text}`);
  });
  return faults;
}"""


@contextmanager
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path)
        yield browser
        browser.close()


def faults(browser, file):
    """Console errors, requests for anything but the file, and clipped or overlapping text."""
    page, found, address = browser.new_page(), [], file.resolve().as_uri()
    page.on("console", lambda message: found.append(f"console: {message.text}"))
    page.on("pageerror", lambda error: found.append(f"error: {error}"))
    page.on("request", lambda r: r.url == address or found.append(f"request: {r.url}"))
    page.goto(address)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for medium, width in VIEWS:
        page.emulate_media(media=medium)
        page.set_viewport_size({"width": width, "height": 900})
        found += [f"{medium} {width}: {fault}" for fault in page.evaluate(LAYOUT_FAULTS)]
    page.close()
    return found
