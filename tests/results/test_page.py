import os
import shutil

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms

TRICKY = ["<script>document.title='run'</script>", "</script><img src=x>", "Zoë & $x^$", "<!--"]


@pytest.fixture(scope="module")
def browser(lacking):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        lacking("chromium and chromedriver are not on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "disable-dev-shm-usage"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def shown(browser):
    return browser.execute_script(
        "return [...document.querySelectorAll('tbody tr')].map(row => row.cells[0].textContent)"
    )


def test_labels_show_as_text(browser, tmp_path):
    data = pd.DataFrame({"<b>id": [*TRICKY, "lost"], "x": [1, 2, 3, 9, None]})
    with pytest.warns(ms.MixshrinkWarning):
        ms.shrink(data, unit="<b>id", estimate="x", se=1).report(tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    assert shown(browser) == TRICKY[::-1]
    assert browser.title == "Shrunk estimates of x by <b>id"
    assert browser.find_element("tag name", "th").text == "<b>id"
    assert "Dropped 1 row" in browser.find_element("tag name", "body").text
    assert [
        image.get_property("naturalWidth") > 0 for image in browser.find_elements("tag name", "img")
    ] == [True] * 3
    browser.find_element("id", "search").send_keys("ZOE")
    assert shown(browser) == [TRICKY[2]]


def test_100_000_units_can_be_sorted_searched_and_paged(browser, tmp_path):
    fit = ms.shrink(estimate=np.random.default_rng(0).normal(0, 2, 100_000), se=1)
    fit.report(tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    ranked = fit.estimate.sort_values().index.astype(str)
    header = browser.find_element("xpath", "//th/button[text()='estimate']")
    header.click()
    assert shown(browser)[:5] == list(ranked[:5])
    header.click()
    browser.find_element("id", "next").click()
    assert shown(browser)[0] == ranked[-26]
    browser.find_element("id", "search").send_keys("9999")
    assert shown(browser) == [label for label in ranked[::-1] if "9999" in label]


@pytest.mark.parametrize(
    ("truth", "finding", "found"),
    [
        (lambda z, se: z, "not spread as", False),
        (lambda z, se: z, "lie higher", False),
        (lambda z, se: 3 * np.sign(z), "not spread as", True),
        (lambda z, se: z - se, "lie higher", True),
    ],
)
def test_the_check_of_fit_finds_a_wrong_prior(truth, finding, found, tmp_path):
    rng = np.random.default_rng(0)
    se = rng.uniform(0.5, 2, 1000)
    ms.shrink(estimate=rng.normal(truth(rng.normal(size=1000), se), se), se=se).report(
        tmp_path / "p"
    )
    assert (finding in (tmp_path / "p").read_text("utf-8")) == found


@pytest.mark.parametrize("method", ["mle", "mean", "robbins", "npml", "arms", "hierarchical"])
def test_any_method_has_a_page(method, tmp_path):
    ms.shrink(count=[0, 1, 1, 2, 3, 7, 9, 0], method=method).report(tmp_path / "p")
    assert f"<dd>{method}</dd>" in (tmp_path / "p").read_text("utf-8")
