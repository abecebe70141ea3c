"""The order in which jobs take their turns: a pure function of the jobs and of what has gone before."""

import heapq
import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from labd.jobs.kinds import KINDS, STEPS
from labd.protocol.replies import Job
from labd.protocol.requests import Knobs, KnobValue

# A job that was running at so many crashes may be their cause, and lets the others go first.
# The lab's checks keep their place, or a long sweep would run with none.
SUSPICIOUS_INTERRUPTIONS = 3
MOST_OVERTAKINGS = 20


@dataclass(frozen=True)
class Standing:
    """What has gone before in one pool."""

    debts_s: Mapping[str, float] = field(default_factory=dict)
    """How much more of the pool each user has had than the others who want it."""
    settings: Mapping[str, Knobs] = field(default_factory=dict)
    """Where each device's knobs were last set."""
    overtakings: int = 0
    """How many turns in a row the oldest job has been passed over."""

    def after_starting(self, job: Job, cost_s: float, ready: Sequence[Job]) -> "Standing":
        """`ready` holds the jobs that could have started, oldest first.

        Only users with work in hand keep a debt, so nobody pays today for last night, or banks time by being absent.
        """
        debts_s = {user: self.debts_s.get(user, 0.0) for user in {other.user for other in ready}}
        least_s = min(debts_s.values())
        return Standing(
            {user: debt_s - least_s + cost_s * (user == job.user) for user, debt_s in debts_s.items()},
            {**self.settings, job.device: job.knobs},
            0 if job.id == ready[0].id else self.overtakings + 1,
        )

    def charged(self, user: str, seconds: float) -> "Standing":
        return replace(self, debts_s={**self.debts_s, user: self.debts_s.get(user, 0.0) + seconds})


def knob_changes(job: Job, standing: Standing) -> int:
    last = standing.settings.get(job.device)
    use = STEPS[job.step].rig
    if last is None or not (use and use.measures_setting):
        return 0
    return sum(last.get(name) != value for name, value in job.knobs.items())


def in_turn(jobs: Sequence[Job], standing: Standing, cost_s: Callable[[Job], float]) -> list[Job]:
    """Sort jobs, given oldest first: the lab's checks, and then by priority, fair share, fewest knob changes and age.

    The oldest job, once it has been overtaken too often, joins the highest priority and leads its user's jobs there.
    """
    top_priority = max((job.priority for job in jobs), default=0)
    classes: dict[tuple[bool, bool, int], list[tuple[int, int, Job]]] = defaultdict(list)
    for age, job in enumerate(jobs):
        is_starving = age == 0 and standing.overtakings >= MOST_OVERTAKINGS
        is_suspect = job.interruptions >= SUSPICIOUS_INTERRUPTIONS and not is_starving and not job.is_lab_check
        kind = KINDS[job.kind]
        goes_ahead = kind.is_check or kind.is_attended or job.is_view
        changes = -2 if is_starving else -1 if goes_ahead else knob_changes(job, standing)
        classes[is_suspect, not job.is_lab_check, -(top_priority if is_starving else job.priority)].append(
            (changes, age, job)
        )
    debts_s = defaultdict(float, standing.debts_s)
    return [job for key in sorted(classes) for job in _share_fairly(sorted(classes[key]), debts_s, cost_s)]


def _share_fairly(
    entries: list[tuple[int, int, Job]], debts_s: dict[str, float], cost_s: Callable[[Job], float]
) -> Iterator[Job]:
    """Always the next job of whoever would by then have had least."""
    lines: dict[str, deque[tuple[int, int, Job]]] = defaultdict(deque)
    for entry in entries:
        lines[entry[2].user].append(entry)
    fronts = [(debts_s[user], line.popleft()) for user, line in lines.items()]
    heapq.heapify(fronts)
    while fronts:
        _, (_, _, job) = heapq.heappop(fronts)
        yield job
        debts_s[job.user] += cost_s(job)
        if lines[job.user]:
            heapq.heappush(fronts, (debts_s[job.user], lines[job.user].popleft()))


def snake(values: Mapping[str, Sequence[KnobValue]], slowest_first: Sequence[str] = ()) -> Iterator[Knobs]:
    """Every combination, in an order in which one knob moves by one step at a time."""
    names = sorted(values, key=lambda name: name not in slowest_first)
    rows: list[tuple[KnobValue, ...]] = [()]
    for name in names:
        directions = itertools.cycle((values[name], values[name][::-1]))
        rows = [(*row, value) for row, way in zip(rows, directions, strict=False) for value in way]
    return (dict(zip(names, row, strict=True)) for row in rows)
