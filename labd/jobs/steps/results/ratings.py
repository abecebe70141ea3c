"""The ratings step: listeners' sheets, with those that came before, become one artifact."""

import msgspec

from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.protocol.requests import Ratings, RatingSheet
from labd.protocol.summaries import ListeningTestSummary, RatingsSummary, summary_of
from labd.reports.listening import screen


def run(context: Context) -> Outcome:
    test = context.task.inputs.listening_test
    earlier = context.task.inputs.earlier_ratings
    assert test
    design = summary_of(test, ListeningTestSummary)
    before = msgspec.convert(summary_of(earlier, RatingsSummary)["sheets"], list[RatingSheet]) if earlier else []
    # A listener who rates again replaces their earlier sheet.
    sheets = list({sheet.listener: sheet for sheet in (*before, *context.request(Ratings).sheets)}.values())
    screened = screen(design["items"], sheets)
    summary: RatingsSummary = {
        **screened,
        "model": design["model"],
        "test": test.id,
        "sheets": msgspec.to_builtins(sheets),
    }
    artifact = context.save("ratings", {}, summary, [test])
    figures = {key: value for key, value in screened.items() if key != "scores"} | screened["scores"]["all"]
    return Outcome({"ratings": artifact.id, "model": design["model"], "figures": figures}, [artifact])
