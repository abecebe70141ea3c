"""What all plots have in common."""

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

# Told apart by people with any common colour blindness.
DEVICE = "#20262e"
MODEL = "#d9730d"
RESIDUAL = "#2b7bba"
LIMIT = "#c0392b"
SERIES = (RESIDUAL, MODEL, "#2e8b6b", "#8e5ea2", DEVICE, "#a0522d", "#c2579a", "#7a8a1e")

rcParams.update(
    {
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#e6e8eb",
        "axes.edgecolor": "#8a9099",
        "legend.frameon": False,
        "lines.linewidth": 1.3,
        # Knob and device names are people's text.
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
    }
)


def chart(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure((5.2, 2.9), layout="constrained")
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def frequency_axis(axes: Axes, low_hz: float, high_hz: float) -> None:
    axes.set(xscale="log", xlim=(low_hz, high_hz))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high_hz < 200 * low_hz else (1,)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
