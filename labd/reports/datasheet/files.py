"""A datasheet as a page that prints well, as JSON, or as a zip file with every curve."""

import base64
import csv
import io
import zipfile

import msgspec
import numpy as np
from matplotlib import rc_context

from labd.protocol.formats import file_stem
from labd.protocol.plots import Plot, Sheet
from labd.reports.embedding import render_page
from labd.reports.style import SERIES, chart, frequency_axis

_SHOWN_RANGE_DB = 100
_LEAST_RANGE_DB = 1.0
_LEAST_NOISE_RANGE_DB = 40
_FEW_POINTS = 30
_FAINT = "#9aa1aa"


def as_csv(plot: Plot) -> str:
    # A spreadsheet would run a name that starts like a formula.
    names = [plot.x_label, *(f"{one.name} ({plot.y_label})" for one in plot.series)]
    text = io.StringIO()
    rows = zip(plot.x, *(one.y for one in plot.series), strict=True)
    csv.writer(text).writerows([[" " * name.startswith(tuple("=+-@")) + name for name in names], *rows])
    return f"\ufeff{text.getvalue()}"


def _drawn(plot: Plot) -> bytes:
    figure, axes = chart(plot.x_label, plot.y_label)
    lines = []
    for number, one in enumerate(plot.series):
        y = np.array(one.y, float)
        if one.role == "limit":
            lines += axes.plot(plot.x, y, "--", color=_FAINT, linewidth=1)
        else:
            style = ".-" if len(plot.x) < _FEW_POINTS else "-"
            lines += axes.plot(plot.x, y, style, color=SERIES[number % len(SERIES)], markersize=4)
    if plot.is_log_x:
        frequency_axis(axes, plot.x[0], plot.x[-1])
    if plot.y_label.startswith("dB"):
        low, high = axes.get_ylim()
        least_db = _LEAST_NOISE_RANGE_DB if "Hz" in plot.y_label else _LEAST_RANGE_DB
        room = max(0, least_db - (high - low)) / 2 + 0.08 * min(high - low, _SHOWN_RANGE_DB) * bool(plot.marks)
        axes.set_ylim(max(low, high - _SHOWN_RANGE_DB) - room, high + room)
    elif plot.y_label == "s":
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.ticklabel_format(axis="y", useOffset=False)
    for number, mark in enumerate(sorted(plot.marks, key=lambda mark: mark.x)):
        # In turn under and over the curve, or neighbours would overlap.
        offset = (0, 5 if number % 2 else -12)
        axes.plot(mark.x, mark.y, "o", color="#20262e", markersize=3)
        axes.annotate(mark.text, (mark.x, mark.y), offset, textcoords="offset points", ha="center", fontsize=8)
    if len(lines) > 1:
        names = [one.name for one in plot.series]
        columns = max(1, min(len(names), 60 // (6 + max(map(len, names)))))
        figure.legend(lines, names, loc="outside upper right", ncols=columns, handlelength=1.4, columnspacing=1)
    content = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(content, format="svg")
    return content.getvalue()


def _url(media_type: str, content: bytes | str) -> str:
    encoded = base64.b64encode(content if isinstance(content, bytes) else content.encode())
    return f"data:{media_type};base64,{encoded.decode()}"


def _page(sheet: Sheet) -> bytes:
    values = {"drawn": _drawn, "as_csv": as_csv, "url": _url, "file_stem": file_stem}
    return render_page("datasheet.html", title=sheet.title, sheet=sheet, **values).encode()


def as_file(sheet: Sheet, file_type: str) -> bytes:
    if file_type == "json":
        return msgspec.json.encode(sheet)
    if file_type == "html":
        return _page(sheet)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("labd-datasheet.html", _page(sheet))
        for section in sheet.sections:
            for plot in section.plots:
                archive.writestr(f"csv/{file_stem(plot.title.replace(':', ''))}.csv", as_csv(plot))
            for name, text in section.rew_files.items():
                archive.writestr(f"rew/{file_stem(name.replace(',', ''))}", text)
    return content.getvalue()
