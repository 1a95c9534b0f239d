"""The profiler, served on loopback and driven in Chromium."""

import ast
import json
import re
import socket
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

import bayesqq as qq
from bayesqq._report.profiler_page import ProfilerPage

TIME, FACTOR, GAIN = "$$t$$ <b>&amp;=#</b>", "<img src=x>", '<u>"gain"</u>'
LEVELS = [f"<i>5-methyl-isoxazole-{k}-carboxylic_acid_ethyl_ester</i> 'dry'" for k in range(22)]


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    t, code = rng.uniform(60, 600, 66), np.arange(66) % 22
    runs = {"idle": rng.random(66), TIME: t, FACTOR: np.array(LEVELS)[code]}
    runs |= {GAIN: np.sin(t / 200) + code / 100, "cost": t / 100 + code / 50}
    options = {"bounds": {"idle": (0, 1), TIME: (60, 600)}, "correlation": "exchangeable"}
    return qq.Model(runs, [GAIN, "cost"], **options).map(seed=1, starts=1)


@pytest.fixture(scope="module")
def mixture():
    """Three parts that sum to 100, a product that is limited, steps, decades, and an input that may not apply."""
    region = qq.Region(
        rules=["a + b + c == 100", "a * conc <= 20"],
        values={"conc": [0.1, 0.25, 0.5]},
        applies={"dose": {"salt": ["KF"]}},
    )
    ranges = {"a": (10, 70), "b": (10, 50), "c": (10, 50), "conc": (0.1, 0.5), "dose": (1e-4, 1e2)}
    runs = qq.designs.run_sheet(ranges, {"salt": ["none", "KF"]}, runs=24, region=region, seed=1)
    runs["y"] = runs["a"] * runs["conc"] + runs["b"] / 10 + np.log10(runs["dose"]).fillna(0)
    return qq.Model(runs, "y", bounds=ranges, region=region, log=["dose"]).map(seed=1, starts=1)


@pytest.fixture(scope="module")
def ask(mixture):
    page = ProfilerPage(mixture._analysis, 0.95)

    def answer(best=None, **values):
        """The columns are set in the order that is given."""
        moved = [page.names.index(name) for name in reversed(values)]
        found = page.answer({name: str(x) for name, x in values.items()}, moved, True, best)
        return found | {"values": ast.literal_eval(found["code"])}

    return answer


@pytest.fixture
def profiler(fit):
    running = fit.explore(browser=False)
    yield running
    running.stop()


def copied(page):
    expect(page.locator("body")).not_to_have_class(re.compile("stale"))
    page.get_by_role("button", name=re.compile("Cop")).click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    return ast.literal_eval(page.evaluate("navigator.clipboard.readText()"))


def means(texts):
    return [float(re.search(r" = (\S+), with", text)[1]) for text in texts]


def shown(page):
    return means(page.get_by_role("status").inner_text().splitlines())


def status(url, method="GET", body=None, **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request(method, "/", body, headers)
    with connection.getresponse() as reply:
        return reply.status


def test_it_listens_on_loopback_only_until_it_is_stopped(fit, profiler):
    port = urlsplit(profiler.url).port
    listening = [each.laddr for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN]
    assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]
    assert profiler.url in profiler._repr_html_()
    with pytest.raises(qq.InputError, match=f"Cannot listen on port {port}"):
        fit.explore(port=port, browser=False)
    profiler.stop()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_only_its_own_page_is_answered(profiler):
    question = {"texts": {}, "moved": [], "is_rough": True, "best": None}
    own = json.dumps(question | {"token": profiler._server.token})
    assert status(profiler.url, "POST", own, Origin=profiler.url.rstrip("/")) == 200
    assert status(profiler.url, Host="localhost:8000") == 200  # a forwarded port
    assert status(profiler.url, "POST", own, Origin="http://localhost:1") == 403
    assert status(profiler.url, Host="elsewhere.invalid") == 403
    assert status(profiler.url, "POST", json.dumps(question | {"token": "old"})) == 400


def test_a_setting_is_typed_slid_copied_and_kept_in_the_address(fit, profiler, page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(profiler.url)
    page.get_by_role("textbox", name=TIME).fill("300")
    page.get_by_role("textbox", name="idle").fill("0.123456789")
    page.get_by_role("combobox", name=FACTOR).select_option(LEVELS[11])
    assert (setting := copied(page)) == {"idle": 0.123456789, TIME: 300, FACTOR: LEVELS[11]}
    assert shown(page) == pytest.approx(fit.predict(setting)["mean"].tolist(), rel=1e-5)
    page.get_by_role("slider", name=TIME).press("ArrowRight")
    page.locator(".levels").first.get_by_text(LEVELS[12]).click()
    assert (setting := copied(page)) == {"idle": 0.123456789, TIME: 305, FACTOR: LEVELS[12]}
    page.reload()
    assert copied(page) == setting
    expect(page.get_by_role("textbox", name=TIME)).to_have_value("305")
    assert page.locator("b, u, img, .levels i").count() == 0
    assert all(url.startswith(profiler.url) for url in requested)


def test_the_button_goes_to_the_best_setting(fit, profiler, page):
    page.goto(profiler.url)
    page.get_by_role("button", name="highest").click()
    assert copied(page)[TIME] == pytest.approx(100 * np.pi, abs=20)
    assert shown(page)[0] == pytest.approx(fit.optimum(maximize=True).prediction["mean"].iloc[0], abs=1e-4)
    page.get_by_role("combobox", name="response").select_option("cost")
    page.get_by_role("button", name="lowest").click()
    assert copied(page)[TIME] == 60


def test_a_number_for_another_setting_looks_stale_and_is_never_replayed(fit, profiler, page):
    page.goto(profiler.url)
    first, number, box = copied(page), page.get_by_role("status"), page.get_by_role("textbox", name=TIME)
    before, questions = number.inner_text(), []
    page.on("request", lambda request: questions.append(request.post_data_json["is_rough"]))
    page.evaluate(
        """() => { const number = document.getElementById("predictions"); window.seen = [];
        new MutationObserver(() => seen.push(number.innerText)).observe(number, {childList: true}) }"""
    )
    with profiler._server.lock:  # the server is busy
        for time in range(100, 200, 10):
            box.fill(str(time))
        expect(number).to_have_css("text-decoration-line", "line-through")
        assert number.inner_text() == before
    expect(number).to_have_css("text-decoration-line", "none")
    assert page.evaluate("seen") == [number.inner_text()] and sum(questions) <= 2
    assert shown(page) == pytest.approx(fit.predict(first | {TIME: 190})["mean"].tolist(), rel=1e-5)


def test_bad_text_and_a_stopped_server_leave_no_number_and_say_why(profiler, page):
    page.goto(profiler.url)
    for text, reason in (("3o0", "needs a number"), ("300", "has stopped")):
        page.get_by_role("textbox", name=TIME).fill("200")
        expect(page.get_by_role("status")).to_contain_text("cost = ")
        if text == "300":
            profiler.stop()
        page.get_by_role("textbox", name=TIME).fill(text)
        page.mouse.wheel(0, 1000)
        expect(page.get_by_role("alert")).to_contain_text(reason)
        expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
        expect(page.get_by_role("status")).to_be_empty()


def test_every_control_level_and_axis_is_named_and_fits_a_phone(fit, profiler, page, cut_text):
    page.goto(profiler.url)
    setting = copied(page)
    assert page.locator("label").all_inner_texts() == [TIME, FACTOR, "idle"]
    assert not re.search(r"- (textbox|slider|combobox|button)(?! \")", page.locator("body").aria_snapshot())
    for name in (GAIN, "cost"):
        expect(page.get_by_role("img", name=f"{name} along {TIME}")).to_be_visible()
    assert page.locator(".levels [data-level] span").all_inner_texts() == 2 * LEVELS
    dots = page.evaluate("[...document.querySelectorAll('.levels:first-child .dots')].map(x => x.getBBox().x)")
    predicted = fit.predict(setting | {FACTOR: LEVELS}).loc[GAIN, "mean"]
    assert np.corrcoef(dots, predicted)[0, 1] > 0.999
    assert not cut_text(390) and not cut_text(1280)
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.permutations("abc"), st.floats(10, 50), st.floats(10, 50))
def test_the_parts_keep_their_sum_and_the_last_that_was_set_stays(mixture, ask, order, first, second):
    found = ask(conc=0.25, **{order[0]: first, order[1]: second})
    values = found["values"]
    assert values[order[1]] == second and sum(values[name] for name in "abc") == pytest.approx(100)
    assert all(10 <= values[name] <= (70 if name == "a" else 50) for name in "abc")
    if 10 <= 100 - first - second <= 50:
        assert values[order[0]] == first
    assert means(found["predictions"]) == pytest.approx(mixture.predict(values)["mean"].tolist(), rel=1e-5, abs=1e-5)


def test_it_keeps_to_steps_ranges_and_conditions_and_names_a_broken_rule(ask):
    found = ask(salt="none", conc=0.3, b=99)
    assert (found["values"]["conc"], found["values"]["b"], found["idle"]) == (0.25, 50, ["dose"])
    assert "dose" not in found["values"] and "dose" not in found["plots"]
    assert [note.partition(",")[0] for note in found["notes"]] == ["b cannot be 99", "conc cannot be 0.3"]
    found = ask(conc=0.5, a=60)
    assert not found["can_be_run"] and "breaks the rule 'a * conc <= 20'" in found["notes"][0]
    assert re.search('class="dots" d="([^"]*)', found["plots"]["conc"])[1].count("M") == 2
    best = ask(best=("y", -1))
    assert best["can_be_run"] and 19.9 < best["values"]["a"] * best["values"]["conc"] <= 20
    with pytest.raises(qq.InputError, match="salt has no level 'NaCl'"):
        ask(salt="NaCl")


def test_typing_a_part_key_by_key_moves_only_the_part_that_makes_up_the_difference(mixture, page):
    profiler = mixture.explore(browser=False)
    page.goto(profiler.url + "#conc=0.1&a=30&b=25")
    assert copied(page).items() >= {"a": 30, "b": 25, "c": 45}.items()
    box = page.get_by_role("textbox", name="a", exact=True)
    box.fill("4")
    expect(page.get_by_role("alert")).to_contain_text("a cannot be 4, so it is 10")
    expect(page.get_by_role("status")).to_have_css("opacity", "0.4")
    box.fill("45")
    assert copied(page).items() >= {"a": 45, "b": 25, "c": 30}.items()
    profiler.stop()


def test_a_setting_far_from_the_runs_has_a_note():
    x, w = np.random.default_rng(0).random((2, 80))
    fit = qq.Model({"x": x, "w": x + w / 10, "y": w / 10}, "y", quantitative=["x", "w"]).map(seed=1, starts=1)
    page = ProfilerPage(fit._analysis, 0.95)
    assert not page.answer({"x": "0.5", "w": "0.55"}, [], True, None)["notes"]
    for texts, best in (({"x": "0.1", "w": "1"}, None), ({}, ("y", -1))):
        assert "far from all the runs" in page.answer(texts, [], True, best)["notes"][0]


def test_sliders_stop_at_round_values_and_in_every_decade(mixture):
    a, _, _, conc, dose = ProfilerPage(mixture._analysis, 0.95).controls.stops
    assert set(range(10, 71)) <= set(a) and conc.tolist() == [0.1, 0.25, 0.5]
    assert np.ptp(np.histogram(np.log10(dose), range(-4, 3))[0]) <= 2 and all(x == float(f"{x:.2g}") for x in dose)


def test_the_chance_of_success_is_drawn_beside_the_response():
    x = np.linspace(0, 1, 20)
    fit = qq.fit(pd.DataFrame({"x": x, "y": np.where(x > 0.7, np.nan, x)}), "y", missing="failed", seed=1)
    found = ProfilerPage(fit._analysis, 0.95).answer({"x": "0.72"}, [0], True, None)
    assert means(found["predictions"])[1] == pytest.approx(fit.success({"x": [0.72]}).item(), rel=1e-5)
    assert "chance of success along x" in found["plots"]["x"]


@pytest.mark.slow
def test_the_command_serves_until_it_is_stopped(mixture, tmp_path):
    mixture.save(tmp_path / "fit.nc")
    command = [sys.executable, "-m", "bayesqq", "explore", tmp_path / "fit.nc", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert status(re.search(r"http://\S+", process.stdout.readline())[0]) == 200
        finally:
            process.terminate()
        assert "Traceback" not in process.communicate(timeout=30)[1]
