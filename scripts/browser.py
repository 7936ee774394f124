"""Drive a page in headless Chromium, for tests and benchmarks."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

MOST_SECONDS = 120
FLAGS = (
    "--headless=new",
    "--no-sandbox",  # Chromium refuses to start as root without it, and CI runs as root
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--window-size=1100,750",
)


@contextmanager
def browser() -> Iterator[Any]:
    """None if Chromium or its driver is not installed."""
    program = shutil.which("chromium")
    service = shutil.which("chromedriver")
    if not (program and service):
        yield None
        return
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in FLAGS:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(service)) as driver:
        yield driver


def _wait_for(driver: Any, condition: Any) -> Any:
    from selenium.webdriver.support.ui import WebDriverWait

    return WebDriverWait(driver, MOST_SECONDS, 0.05).until(lambda _: condition())


def _wait_until_drawn(driver: Any) -> None:
    _wait_for(driver, lambda: driver.execute_script("return document.body.dataset.state") in ("ready", "failed"))
    if driver.execute_script("return document.body.dataset.state") == "failed":
        raise RuntimeError(text_of(driver, "summary"))


def text_of(driver: Any, name: str) -> str:
    return driver.find_element("id", name).text


def opened(driver: Any, path: Path) -> None:
    driver.get(path.resolve().as_uri())
    _wait_until_drawn(driver)


def choose(driver: Any, control: str, choice: str) -> None:
    from selenium.webdriver.support.ui import Select

    Select(driver.find_element("id", control)).select_by_visible_text(choice)
    _wait_until_drawn(driver)


def click_middle(driver: Any) -> str:
    """Of the view, with the pointer. Returns what the page then says."""
    from selenium.webdriver import ActionChains

    before = text_of(driver, "picked")
    ActionChains(driver).move_to_element(driver.find_element("id", "view")).move_by_offset(2, 2).perform()
    _wait_for(driver, lambda: text_of(driver, "pointed"))
    ActionChains(driver).click().perform()
    _wait_for(driver, lambda: text_of(driver, "picked") != before)
    return text_of(driver, "picked")
