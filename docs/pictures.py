"""Makes the manual's pictures from generated examples: `python docs/pictures.py`. It needs Chromium."""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from driftline import flows
from driftline.engine.catalog import load_flow

FOLDER = Path(__file__).parent / "pictures"
WIDTH = 1000
HEIGHTS = {
    "city": 1330,
    "call-center": 1055,
    "assign-traffic": 1205,
    "network-headroom": 1150,
    "forecast": 800,
}
"""In pixels: how much of the top of each flow's report is shown."""


def tutorial_parameters(name, folder):
    """Those of the flow's own example, except that the engineer's tutorial forecasts ingested trips."""
    if name == "forecast":
        return {**load_flow("ingest-trips").write_example(folder), "interval": "1h", "horizon": "2d"}
    return load_flow(name).write_example(folder)


def main(names):
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name in names:
            folder = Path(scratch, name)
            folder.mkdir()
            run = flows.run(name, tutorial_parameters(name, folder), store=folder / "store", direct=True)
            page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHTS[name]})
            page.goto(Path(run.report).as_uri())
            page.screenshot(path=FOLDER / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:] or HEIGHTS)
