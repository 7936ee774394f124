"""SVG drawings, against known areas and against a renderer."""

import io
import warnings

import numpy as np
import pytest
import shapely
from matplotlib.image import imread

from gpubpm import InputError, MeshWarning, read_domain

PLATE = '<rect x="5" y="5" width="90" height="50" {}/>'
HOLE = '<circle cx="30" cy="30" r="8" {}/>'
OUTLINE, WHITE = 'fill="none" stroke="black"', 'fill="white" stroke="black"'


def document(body, root='viewBox="0 0 100 100"'):
    return f'<svg xmlns="http://www.w3.org/2000/svg" {root}>{body}</svg>'


@pytest.fixture
def read(tmp_path):
    def written_and_read(text, **options):
        (tmp_path / "a.svg").write_text(text)
        return read_domain(tmp_path / "a.svg", **options)

    return written_and_read


@pytest.mark.parametrize(
    "body",
    [
        '<circle class="h" cx="40" cy="40" r="9"/><rect width="30" height="30"/><style>g, .h {fill: none}</style>',
        "<style>#a {fill: none !important}</style>" + PLATE.format('id="a" style="fill:red"') + HOLE.format(""),
        '<g fill="none" color="red"><rect width="9" height="9"/><circle r="9" cx="9" cy="9" fill="currentColor"/></g>',
        '<g opacity="0"><rect width="90" height="90"/></g><ellipse cx="50%" cy="3em" rx="1cm" ry="20"/>',
        '<symbol id="s" viewBox="0 0 4 2"><circle cx="1" cy="1" r="2"/></symbol><use href="#s" x="9" width="60"/>',
        '<svg x="10" y="20" width="50" height="70" viewBox="5 5 9 9" preserveAspectRatio="xMaxYMin slice">'
        '<circle cx="9" cy="9" r="4"/></svg>',
        '<clipPath id="c" clipPathUnits="objectBoundingBox"><circle cx=".2" cy=".5" r=".6"/></clipPath>'
        '<g clip-path="url(#c)" transform="rotate(9)"><rect x="30" y="9" width="50" height="60" rx="7"/></g>',
        '<clipPath id="a"><rect width="60" height="99"/></clipPath><clipPath id="b" clip-path="url(#a)">'
        '<path d="M9 9H91V91H9ZM30 30H50V50H30Z" clip-rule="evenodd"/></clipPath>'
        + PLATE.format('clip-path="url(#b)"'),
        '<mask id="m"><rect width="70" height="99" fill="#fff"/>' + HOLE.format("") + "</mask>"
        + PLATE.format('mask="url(#m)"'),
        '<rect x="30" y="40" width="40" height="20" transform="rotate(30) scale(1.2)" transform-origin="center"/>',
        '<switch><rect width="9" height="9" systemLanguage="de"/>' + HOLE.format("") + PLATE.format("") + "</switch>",
        '<marker id="m"><rect width="99" height="99"/></marker><pattern><rect width="99" height="99"/></pattern>'
        '<path d="m20 20h50l-9 30zl-9 50h30z"/>',
    ],
    ids=range(12),
)  # fmt: skip
def test_the_domain_is_what_resvg_paints(body, read):
    picture = pytest.importorskip("resvg_py").svg_to_bytes(svg_string=document(body), width=500, dpi=96)
    painted = imread(io.BytesIO(bytes(picture)))[..., 3] > 0.5
    down, across = (np.indices(painted.shape) + 0.5) / 5
    inside = shapely.contains_xy(read(document(body)).to_shapely(), across, 100 - down)
    assert (inside != painted).sum() < 0.01 * painted.sum()


@pytest.mark.parametrize("backdrop", ["", '<rect width="100%" height="100%" fill="rgb(255 255 255)"/>'])
@pytest.mark.parametrize(
    "body",
    [
        PLATE.format(OUTLINE) + HOLE.format(WHITE),
        PLATE.format(WHITE) + HOLE.format(OUTLINE),
        PLATE.format(WHITE) + HOLE.format(WHITE),
        PLATE.format("") + HOLE.format(WHITE),
        PLATE.format("") + HOLE.format('fill="#fff"') + HOLE.format(OUTLINE),
    ],
)
def test_white_parts_holes_and_backgrounds(body, backdrop, read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(document(backdrop + body)).area == pytest.approx(4500 - 64 * np.pi, rel=1e-12)


@pytest.mark.parametrize(
    "body",
    [
        '<rect width="100" height="100" fill="white"/>' + PLATE.format('fill="white"'),
        '<g fill="none">' + PLATE.format('style="fill: initial; opacity: unset"') + "</g>",
        PLATE.format("") + f'<circle cx="50" cy="80" r="9" stroke-width="0" {OUTLINE}/>',
        PLATE.format(f'stroke-width="0" {OUTLINE}'),
    ],
)
def test_paint_that_is_hard_to_see(body, read):
    assert read(document(body)).area == pytest.approx(4500)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (HOLE.format(OUTLINE), "closed stroke lies on a filled shape"),
        (HOLE.format('transform="translate(200)"'), "off the page"),
        (HOLE.format('clip-path="circle(3)"'), "clip-path effect"),
        ('<use href="other.svg#a"/>', "reference to what is not in the file"),
    ],
)
def test_what_is_left_out_is_said(body, said, read):
    with pytest.warns(MeshWarning, match=said):
        assert read(document(PLATE.format("") + body)).area == pytest.approx(4500)


@pytest.mark.parametrize(("units", "width"), [("mm", 45), ("cm", 4.5), ("m", 0.045), ("in", 45 / 25.4)])
def test_real_lengths(units, width, read):
    text = document(PLATE.format('id="plate"'), 'viewBox="0 0 100 100" width="5cm" height="50mm"')
    domain = read(text, units=units)
    assert domain.bounds[2] - domain.bounds[0] == pytest.approx(width)
    assert list(domain.tags) == ["plate"]
    with pytest.warns(MeshWarning, match=r"0\.5 mm each; --units"):
        assert read(text).area == pytest.approx(4500)


def test_units_that_are_not_stated_are_pixels(read):
    with pytest.warns(MeshWarning, match="does not state its units"):
        assert read(document(PLATE.format("")), units="in").area == pytest.approx(4500 / 96**2)
    with pytest.raises(InputError, match="units must be one of"):
        read(document(PLATE.format("")), units="yards")


def test_clips_that_refer_to_each_other_are_refused(read):
    clip = '<style>clipPath {clip-path: url(#c)}</style><clipPath id="c"><rect width="9" height="9"/></clipPath>'
    with pytest.raises(InputError, match="refer to each other"):
        read(document(clip + PLATE.format('clip-path="url(#c)"')))


def test_nesting_up_to_the_limit(read):
    assert read(document("<svg>" * 195 + PLATE.format("") + "</svg>" * 195)).area == pytest.approx(4500)
