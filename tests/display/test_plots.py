import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from eqlpy.display.panels import draw_panels
from eqlpy.display.profile_plot import Look, Outline, plot_profile, plot_surface
from eqlpy.errors import InputError

X = np.linspace(-3, 3, 61)
Y = np.linspace(-4, 4, 41)
BOWL = -(X**2 + Y[:, None] ** 2) / 2


LOOK = Look("t", "Criterion", cutoff=-2, level=0.95, do_bw=True, show_max=True)


def profile(values=-(X**2) / 2, name="theta", interval=(-2, 2), do_points=True, new=False, **changes):
    outline, ax = Outline(X, values, np.arange(61) % 10 == 0, (0, 0)), None if new else Figure().subplots()
    return plot_profile(outline, name, interval, do_points, LOOK._replace(**changes), ax)


def surface(values=BOWL, x=X, y=Y, names=("k", "l"), **changes):
    return plot_surface(x, y, values, names, (0, 0), LOOK._replace(**changes), Figure().subplots())


def pixels(ax):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)


def brightest_near(ax, image, point):
    column, row = ax.transData.transform(point).astype(int)
    return image[row - 2 : row + 3, column - 2 : column + 3].max()


def circles(ax):
    return [x for line in ax.lines if line.get_marker() == "o" for x in line.get_xdata()]


def test_only_computed_points_are_marked():
    assert circles(profile()) == pytest.approx([-3, -2, -1, 0, 1, 2, 3])
    assert circles(profile(do_points=False)) == []


def test_failed_points_leave_gaps_and_a_lone_point_stays_visible():
    values = np.where(X < 1, -(X**2), -np.inf)
    values[50] = -4
    ax = profile(values, do_points=False, interval=None)
    assert np.array_equal(np.isnan(ax.lines[0].get_ydata()), np.isinf(values))
    assert circles(ax) == pytest.approx([2])
    assert ax.get_xlim()[1] >= 3


@pytest.mark.parametrize(("upper", "text"), [(np.inf, "Inf"), (np.nan, "NA"), (50, "50")])
def test_an_end_off_the_plot_is_only_in_the_legend(upper, text):
    ax = profile(interval=(-2, upper), level=0.9)
    assert [label.get_text() for label in ax.texts] == ["-2"]
    assert ax.get_legend().get_texts()[-1].get_text() == f"90% interval (-2, {text})"
    assert ax.get_xlim()[1] < 4


def test_a_cutoff_below_the_curve_is_in_view():
    assert profile(cutoff=-9, interval=None).get_ylim()[0] < -9


@pytest.mark.parametrize("draw", [profile, surface])
def test_black_and_white_has_no_colour(draw):
    assert np.ptp(pixels(draw(do_bw=True)), axis=2).max() == 0
    assert np.ptp(pixels(draw(do_bw=False)), axis=2).max() > 100


def test_dollar_signs_are_not_mathematics():
    broken = r"a$\nonsense{$b"  # matplotlib cannot draw this as mathematics
    for ax in (profile(name=broken, title=broken), surface(names=(broken, broken), title=broken)):
        assert pixels(ax).min() == 0


def test_the_region_follows_the_cutoff():
    (outline,) = (contours for contours in surface().collections if not contours.filled)
    assert np.hypot(*outline.get_paths()[0].vertices.T) == pytest.approx(2, abs=0.005)


def test_levels_resolve_the_top_despite_far_corners_and_failed_points_stand_out():
    values = np.where(BOWL < -10, -1e12, BOWL)
    values[8:13, 25:36] = np.nan
    ax = surface(values)
    image = pixels(ax)
    failed, *falling = (brightest_near(ax, image, at) for at in [(0, -2), (0.5, 0), (1.7, 0), (2.6, 0)])
    assert failed == 255
    assert 240 > falling[0] > falling[1] > falling[2]


@pytest.mark.parametrize(("rows", "columns"), [(slice(20, 21), slice(None)), (slice(20, 21), slice(30, 31))])
def test_an_axis_of_one_value_is_filled(rows, columns):
    ax = surface(BOWL[rows, columns], X[columns], Y[rows])
    assert ax.get_yticks().tolist() == [0]
    assert brightest_near(ax, pixels(ax), (0.2, -0.1)) < 240


def test_a_surface_with_no_values_is_blank():
    ax = surface(np.full_like(BOWL, np.nan), show_max=False)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["no value"]


def test_a_new_figure_is_made_when_no_axes_is_given():
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = profile(new=True)
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


PANELS = {k: lambda labels, id_n, ax, k=k: ax.set_title(f"{k} {labels} {id_n}") for k in (1, 2, 3)}


def test_panels_are_drawn_once_each_in_the_order_asked_for():
    figure = Figure()
    assert draw_panels(PANELS, [3, 1, 3], 2, "", figure.subplots(1, 2), ["a"]) is figure
    assert [ax.get_title() for ax in figure.axes] == ["3 ['a'] 2", "1 ['a'] 2"]
    ax = Figure().subplots()
    assert draw_panels(PANELS, 2, 0, "", ax, None) is ax


@pytest.mark.parametrize(
    ("which", "id_n", "message"),
    [(4, 1, "from 1 to 3"), ([], 1, "at least one"), (1.5, 1, "whole"), ("a", 1, "which"), (1, -1, "id_n")],
)
def test_bad_panels_are_refused(which, id_n, message):
    with pytest.raises(InputError, match=message):
        draw_panels(PANELS, which, id_n, "", Figure().subplots(), None)
