"""The listening test of DAFx-17: its page, and the screening of its ratings."""

from collections.abc import Sequence

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, peak
from labd.errors import LabError
from labd.protocol.requests import RatingSheet
from labd.protocol.summaries import Screening
from labd.reports.embedding import render_page, sound

LEAST_FOR_REFERENCE = 75
# The grades of impairment in ITU-R BS.1116, spread over the paper's range.
_SCALE = (
    (0, "very annoying"),
    (25, "annoying"),
    (50, "slightly annoying"),
    (75, "audible, not annoying"),
    (100, "no difference"),
)
Item = dict[str, str]
"""The codes under which the page offers the hidden `reference` and the `model`."""


def listening_page(
    test_id: str,
    title: str,
    items: Sequence[Item],
    clips: Sequence[tuple[Signal, Signal]],
    rate: int,
    remarks: Sequence[str] = (),
) -> str:
    """Return the page's HTML. The page does not say which code is which. That stays in the test's artifact."""
    shown = []
    for item, (device, model) in zip(items, clips, strict=True):
        gain = 0.7 / (max(peak(device), peak(model)) + TINY)
        candidates = {item["reference"]: sound(gain * device, rate), item["model"]: sound(gain * model, rate)}
        shown.append({"reference": candidates[item["reference"]], "candidates": sorted(candidates.items())})
    return render_page("listening.html", title=title, test=test_id, items=shown, scale=_SCALE, remarks=remarks)


def _quartiles(ratings: list[float]) -> dict[str, float]:
    if not ratings:
        return {"count": 0}
    lower, median, upper = map(float, np.percentile(ratings, [25, 50, 75]))
    return {"count": len(ratings), "lower": lower, "median": median, "upper": upper}


def screen(items: Sequence[Item], sheets: Sequence[RatingSheet]) -> Screening:
    """Drops each rating whose hidden reference got under 75 and, like the paper, a listener with mostly such."""
    kept: list[list[dict[str, float]]] = [[] for _ in items]
    excluded = 0
    for sheet in sheets:
        if sheet.ratings.keys() != {code for item in items for code in item.values()}:
            raise LabError(
                f"{sheet.listener}'s ratings are not those of this test's items. Save them from its page again."
            )
        pairs = [{role: sheet.ratings[code] for role, code in item.items()} for item in items]
        passed = [index for index, pair in enumerate(pairs) if pair["reference"] >= LEAST_FOR_REFERENCE]
        if 2 * len(passed) < len(items):
            excluded += 1
            continue
        for index in passed:
            kept[index].append(pairs[index])
    groups = {f"item {number}": pairs for number, pairs in enumerate(kept, start=1)}
    groups["all"] = [pair for pairs in kept for pair in pairs]
    return {
        "listeners": len(sheets),
        "listeners_excluded": excluded,
        "ratings_dropped": len(sheets) * len(items) - len(groups["all"]),
        "scores": {
            name: {role: _quartiles([pair[role] for pair in pairs]) for role in ("reference", "model")}
            for name, pairs in groups.items()
        },
    }
