"""Take the README's picture: the top of the demo's report, as Chromium shows it.

bayes-reserve demo && python benchmarks/picture.py bayes-reserve-demo/report.html
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH, MARGIN = 960, 8

with sync_playwright() as driver:
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": WIDTH, "height": 1200}, device_scale_factor=1.5)
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    table = page.locator("table").first.bounding_box()
    height = table["y"] + table["height"] + MARGIN
    shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": height})
    browser.close()

# The page has few colours, so a palette makes the file several times smaller.
picture = Image.open(io.BytesIO(shot)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
picture.save(Path(__file__).parents[1] / "docs" / "report.png", optimize=True)
