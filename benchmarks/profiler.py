"""How long the profiler takes to follow a slider, in a browser. It needs the extra `test`, and Chromium."""

import shutil

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._problems import problem
from benchmarks._runner import Row, Runner, main, reads

STEPS = 20
# From a move of the first slider until the frame with the new number and the new plots has been painted.
STEP = """async () => {
    const slider = document.querySelector("[type=range]:enabled"), start = performance.now();
    const frame = () => new Promise(requestAnimationFrame);
    slider.stepUp();
    slider.dispatchEvent(new Event("input"));
    while (document.body.classList.contains("stale")) await frame();
    await frame();
    return (performance.now() - start) / 1000;
}"""


@reads("suzuki_3", "bike_frame")
def steps(runner: Runner) -> pd.DataFrame:
    """Seconds by the clock, so nothing else should be running."""
    return runner.grid(stepped, name=["suzuki_3", "bike_frame"]).set_index("name")


def stepped(name: str) -> Row:
    from playwright.sync_api import sync_playwright

    profiler = qq.fit(runs := problem(name, 0).train, "y", noise="estimate", seed=1).explore(browser=False)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(profiler.url)
        page.wait_for_selector("body:not(.stale)")
        seconds = [page.evaluate(STEP) for _ in range(STEPS)]
    profiler.stop()
    return {"columns": runs.shape[1] - 1, "median seconds": np.median(seconds), "most seconds": max(seconds)}


if __name__ == "__main__":
    main(__doc__, [steps])
