"""The report, in a real browser with no network."""

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.runs.report import frame
from tests.helpers import data, like, quick_fit

pytestmark = pytest.mark.slow

PIXELS = "c => [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]"


@pytest.fixture
def opened(browser):
    page, troubles = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", troubles.append)
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or troubles.append(r.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#explorer[data-ready]")
        return page

    yield open_report
    assert troubles == []


def picture(page, view):
    """Its RGB values, with the first axis to the right and the second up."""
    canvas = page.locator("canvas").nth(view)
    shape = canvas.evaluate("c => [c.height, c.width, 4]")
    return np.reshape(canvas.evaluate(PIXELS), shape)[::-1, :, :3].swapaxes(0, 1)


def test_every_slice_shows_its_labels_on_the_right_side(brain, opened, tmp_path):
    result = quick_fit(
        brain["scan"].as_reoriented([[2, -1], [0, -1], [1, 1]]), contrast="t1", output=tmp_path
    )
    labels = data(nib.as_closest_canonical(result.dseg))
    labels = labels[tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(labels))]
    colours = np.array([[0, 0, 0], [0, 0x72, 0xB2], [0, 0x9E, 0x73], [0xF0, 0xE4, 0x42]])
    page = opened(tmp_path)
    page.fill("#opacity", "100")
    for view, axis in enumerate((2, 1, 0)):
        for index in (0, 11, labels.shape[axis] - 1):
            page.locator("[type=range]").nth(view).fill(str(index + 1))
            assert np.array_equal(picture(page, view), colours[labels.take(index, axis)])

    page.locator("[type=range]").first.fill("12")
    page.locator("canvas").first.click()
    assert "Labels: " in page.inner_text("#reading")
    page.mouse.wheel(0, -100)
    page.wait_for_function("document.querySelector('[type=range]').value == 13")
    before = picture(page, 0)
    page.get_by_role("button", name="Uncertainty").click()
    assert not np.array_equal(picture(page, 0), before)
    page.get_by_role("button", name="Scan").click()
    assert np.ptp(picture(page, 0), axis=2).max() == 0

    headings = page.locator("h2").all_inner_texts()
    assert (headings[0], headings[-1]) == ("Volumes", "Methods, for a paper")
    assert "2 chains of 20 draws" in page.inner_text("#methods")
    assert page.locator(".references li").count() == 2


def test_a_name_stays_text_in_the_viewer_of_a_2d_image(field, opened, tmp_path):
    names = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(2)>", "<!--"]
    truth = data(field["labels"])
    priors = {n: like(field["scan"], 0.2 + 0.4 * (truth == k)) for k, n in enumerate(names, 1)}
    quick_fit(field["scan"], priors=priors, output=tmp_path)
    page = opened(tmp_path)
    assert page.locator("canvas").count() == 1
    assert page.locator("#legend .key").all_inner_texts() == names


def test_volumes_that_do_not_fit_are_thinned_and_the_page_says_so(
    brain, opened, tmp_path, monkeypatch
):
    monkeypatch.setattr(frame, "_MOST_BYTES", 0)
    monkeypatch.setattr(frame, "_LEAST_ROOM", 10_000)
    gmrfseg.smooth(brain["scan"], output=tmp_path, warmup=2, draws=5)
    page = opened(tmp_path)
    assert len(page.text_content("#volumes")) < 14_000
    assert "only a voxel every" in page.inner_text("body")
    assert picture(page, 0).std() > 20
