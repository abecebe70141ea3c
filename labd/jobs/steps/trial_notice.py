"""The test-notice step."""

from labd.errors import LabError
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.delivery import describe, send_to_all


def run(context: Context) -> Outcome:
    lab = context.task.lab
    urls = lab.notify.urls
    failures = send_to_all(urls, f"{lab.name}: test", f"{context.job.user} asked for this test notice.")
    if failures:
        problems = [describe(urls, url, outcome) for url, outcome in failures.items()]
        raise LabError("\n".join([*problems, f"It reached {len(set(urls)) - len(failures)} of {len(set(urls))}."]))
    return Outcome({"figures": {"delivered": len(set(urls))}})
