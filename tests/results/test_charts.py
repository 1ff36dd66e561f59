import io
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from tsforecast.results.charts import Axis, Chart, Dots, Line, png, svg
from tsforecast.results.charts.scales import Scale


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        (Axis(), [-3.2, 18]),
        (Axis(), [1e9, 1e9 + 7]),
        (Axis(), [2e-12, 9e-12]),
        (Axis(), [1e200, 3e200]),
        (Axis(), [5, 5]),
        (Axis(log=True), [0.02, 3e5]),
        (Axis(log=True), [1.1, 2.5]),
        (Axis(), np.array(["1700", "2008"], "datetime64[us]")),
        (Axis(), np.array(["2024-01-20", "2024-09-02"], "datetime64[us]")),
        (Axis(), np.array(["2024-01-01T03:00", "2024-01-01T19:00"], "datetime64[us]")),
    ],
)
def test_a_tick_stands_where_the_value_of_its_text_is_drawn(axis, values):
    scale = Scale(axis, [values], 0, 600)
    pixels, texts = zip(*scale.ticks(), strict=True)
    kind = values.dtype if isinstance(values, np.ndarray) else float
    named = np.array([text.replace(",", "") for text in texts], kind)
    assert 2 < len(texts) < 13
    np.testing.assert_allclose(scale(named), pixels, atol=0.01)


def test_the_png_and_the_svg_draw_a_dot_in_the_same_place():
    marks = [Line([0, 5, 10], [0, np.nan, 10]), Dots([2], [9], color="#ff0000")]
    chart = Chart(marks, title="<a> & \n $b")
    drawn = ElementTree.fromstring(svg(chart, 960, 340))
    assert drawn[0].text == chart.title
    x, y = map(float, drawn[-1].get("d")[1:-2].split(","))
    red = (np.array(Image.open(io.BytesIO(png([chart])))) == (255, 0, 0)).all(axis=2)
    assert np.argwhere(red).mean(axis=0) == pytest.approx([y, x], abs=1)
    assert x / 960 == pytest.approx(0.24, abs=0.03) and y / 340 == pytest.approx(0.19, abs=0.03)
