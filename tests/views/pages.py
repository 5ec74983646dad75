"""Reading a page in the browser as its user would."""

import csv

import numpy as np


def table(page, name="edges"):
    return page.evaluate(
        f"[...document.querySelectorAll('#{name} tbody tr')].map(r => [...r.cells].map(c => c.textContent))"
    )


def headings(page, name="edges"):
    return page.locator(f"#{name} th:visible").all_inner_texts()


def numbers(rows):
    return np.array([[float(cell.replace("−", "-").lstrip("<> ")) for cell in row] for row in rows])


def download(page, selector):
    """Click, and return the file's name and its text."""
    with page.expect_download() as started:
        page.click(selector)
    return started.value.suggested_filename, started.value.path().read_text(encoding="utf-8")


def downloaded_rows(page, name="edges"):
    return list(csv.reader(download(page, f"#{name}-download")[1].splitlines()))


def boxes(page, selector):
    """Return the left, top, right and bottom of each element, in pixels of the screen."""
    sides = (
        "all => all.map(each => each.getBoundingClientRect()).map(b => [b.left, b.top, b.right, b.bottom])"
    )
    return np.array(page.eval_on_selector_all(selector, sides)).reshape(-1, 4)
