"""Draws report.png, the top of the report on `tour`: python docs/report_picture.py

It needs playwright, pillow, and Chromium on PATH.
"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import mosaik_rtc

WIDTH, SCALE = 1120, 1.25

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    mosaik_rtc.compare("tour", folder)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": WIDTH, "height": 800}, device_scale_factor=SCALE, offline=True)
    page.goto(Path(folder, "report.html").as_uri())
    page.locator("#map .chart:visible .slider-container").wait_for(state="attached")
    grid_map = page.locator("#map").bounding_box()
    top = {"x": 0, "y": 0, "width": WIDTH, "height": grid_map["y"] + grid_map["height"] + 12}
    picture = Image.open(io.BytesIO(page.screenshot(clip=top, full_page=True)))

picture.quantize(256, Image.Quantize.FASTOCTREE).save(Path(__file__).with_name("report.png"), optimize=True)
