"""The HTML page, in headless Chromium; and pictures of tags and regions."""

import io

import matplotlib.image
import numpy as np
import pytest
from browser import browser, choose, click_middle, opened, text_of

from gpubpm import Box, Cylinder, InputError, Rectangle, fem, generate

pytest.importorskip("plotly")
HOSTILE = '</script><img src=x onerror="document.title=1"><b>&amp;'


@pytest.fixture(scope="module")
def chromium():
    with browser() as driver:
        yield driver or pytest.skip("Chromium is not installed")


@pytest.fixture(scope="module")
def part(occ):
    """The middle of the view shows its end at y = 0."""
    solid = Cylinder((0, 0, 0), (0, 0.2, 0), 1).named(HOSTILE) | Cylinder((0, 0.2, 0), (0, 0.3, 0), 1).named("back")
    return solid.tag(HOSTILE, "y == 0")


def colours_in(driver):
    """Of the view, but for white."""
    image = matplotlib.image.imread(io.BytesIO(driver.find_element("id", "view").screenshot_as_png))[..., :3]
    return image[image.min(axis=2) < 0.98]


@pytest.mark.slow
def test_a_click_names_the_face_and_names_stay_text(chromium, part, tmp_path):
    part.write(tmp_path / "part.html")
    opened(chromium, tmp_path / "part.html")
    choose(chromium, "colour", "tag")
    said = click_middle(chromium)
    assert said.startswith(f"Face {part.tags[HOSTILE][0]}\nkind: plane\narea: 3.1416") and f"tags: {HOSTILE}" in said
    assert HOSTILE in text_of(chromium, "legend") and chromium.title == "part"
    assert not chromium.find_elements("tag name", "img") and len(colours_in(chromium)) > 20_000
    assert chromium.execute_script("return performance.getEntriesByType('resource').length") == 0


@pytest.mark.slow
def test_a_cut_bares_cells_and_a_solution_colours_them(chromium, part, tmp_path):
    fem.solve(generate(part, 0.1), dirichlet="x").write(tmp_path / "u.html", "heat")
    opened(chromium, tmp_path / "u.html")
    assert list(map(float, text_of(chromium, "legend").split(" to "))) == pytest.approx([-1, 1], 1e-2)
    assert "heat: " in click_middle(chromium)
    whole = len(colours_in(chromium))
    choose(chromium, "axis", "z")
    assert 0.4 * whole < len(colours_in(chromium)) < 0.75 * whole and text_of(chromium, "plane").startswith("z = ")
    assert chromium.execute_script("return shown.triangle.filter((each) => each < 0).length") > 50
    for choice in ("face", "region", "quality"):
        choose(chromium, "colour", choice)
        assert np.ptp(colours_in(chromium), axis=0).min() > 0.1


def test_notebooks_get_the_page(part):
    assert part._repr_html_().startswith("<iframe sandbox") and "<script" not in part._repr_html_()
    assert generate(Rectangle((0, 0), (1, 1)), 0.5)._repr_html_() is None


@pytest.mark.parametrize("colour_by", ["tag", "region"])
def test_pictures_name_tags_and_regions(occ, colour_by):
    flat = Rectangle((0, 0), (1, 1)).named("a") | Rectangle((1, 0), (2, 1)).named("b")
    solid = Box((0, 0, 0), (1, 1, 1)).named("a") | Box((1, 0, 0), (2, 1, 1)).named("b")
    for shape in (flat, solid):
        legend = generate(shape, 0.4).plot(colour_by=colour_by).axes[0].get_legend()
        assert {"tag": {"left", "top"}, "region": {"a", "b"}}[colour_by] <= {text.get_text() for text in legend.texts}


def test_a_colouring_that_no_file_takes_is_refused(tmp_path):
    with pytest.raises(InputError, match="colour_by applies only"):
        generate(Rectangle((0, 0), (1, 1)), 0.5).write(tmp_path / "a.msh", colour_by="tag")
