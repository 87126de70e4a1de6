"""The page in a real browser, through a whole goal."""

import json
import os
import shutil
import socket
import subprocess

import numpy as np
import pytest

from sem_tabletop import Workcell
from sem_tabletop.layouts import Recipe

browsers = pytest.importorskip("playwright.sync_api")
if not (CHROMIUM := shutil.which("chromium") or shutil.which("chromium-browser")):
    pytest.skip("Chromium is not installed", allow_module_level=True)

MARKUP = "<img src=x onerror=document.title=1>"


@pytest.mark.long
def test_the_page_follows_a_goal_and_loads_nothing_from_elsewhere(rig, sem, children, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    children.append(sem.start("view", "--port", port, stderr=subprocess.PIPE, text=True))
    assert f"http://127.0.0.1:{port}" in children[0].stderr.readline()
    recipe = Recipe(layout="messy", blocks={"red": 2, MARKUP: 1}, obstacles=1)
    rig.client.new_scene(recipe.scene(Workcell.load(), np.random.default_rng(1)), 0)
    shots, requests = os.environ.get("SEM_SCREENSHOTS", tmp_path), []

    def only_local(route):
        requests.append(route.request.url)
        route.continue_() if route.request.url.startswith(address) else route.abort()

    with browsers.sync_playwright() as playwright:
        options = [
            "--no-sandbox",
            "--enable-unsafe-swiftshader",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=options)
        page, address = (
            browser.new_page(viewport={"width": 1366, "height": 768}),
            f"http://127.0.0.1:{port}",
        )
        page.set_default_timeout(60_000)
        page.route("**/*", only_local)
        page.goto(address)
        page.get_by_text("No goal yet.").wait_for()

        sem.json("goal", "--task", "B", "--preview")
        page.get_by_text("predicted cost").wait_for()
        page.screenshot(path=f"{shots}/preview.png")
        page.get_by_role("slider").press("ArrowRight")
        page.locator("p[style*=bold]", has_text="1. ").wait_for()
        page.screenshot(path=f"{shots}/step.png")

        assert rig.solve(task="B").error_msg == ""
        page.get_by_text("goal reached").wait_for()
        page.screenshot(path=f"{shots}/done.png")
        goal = json.dumps({"goal": [{"color": MARKUP, "region": "far_bin"}]})
        assert rig.solve(goal=goal, skills=["stack"], time_limit=1.0).error_code
        page.get_by_text(MARKUP).first.wait_for()
        page.locator("[role=slider][aria-valuenow='0']").wait_for()
        page.screenshot(path=f"{shots}/failed.png")
        assert page.title() != "1"
    assert [url for url in requests if not url.startswith((address, "blob:", "data:"))] == []
