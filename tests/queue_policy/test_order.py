import itertools
from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st

from labd.protocol.replies import Job, State
from labd.queue_policy.order import MOST_OVERTAKINGS, Standing, in_turn, knob_changes

NUMBERS = itertools.count()


def job(user, priority=0, drive=0.0):
    return Job(
        id=str(next(NUMBERS)), kind="measure", step="measure", state=State.QUEUED, user=user, device="pedal",
        knobs={"drive": drive}, priority=priority, result={}, request={}, submitted_at=datetime(2027, 1, 1, tzinfo=UTC),
    )  # fmt: skip


def cost(one):
    return 60 + 30 * one.knobs["drive"]


def start_next(queue, standing):
    chosen = in_turn(queue, standing, cost)[0]
    standing = standing.after_starting(chosen, cost(chosen), queue)
    queue.remove(chosen)
    return chosen, standing


USERS = st.sampled_from(["ada", "bob", "cy"])
DRIVES = st.sampled_from([0.0, 0.5, 1.0])
JOBS = st.builds(job, USERS, st.integers(-1, 2), DRIVES)
STANDINGS = st.builds(
    Standing, st.dictionaries(USERS, st.floats(0, 500)), DRIVES.map(lambda d: {"pedal": {"drive": d}})
)


@given(st.lists(JOBS, max_size=25), STANDINGS)
def test_priority_first_and_within_a_user_knob_changes_then_age(jobs, standing):
    ordered = in_turn(jobs, standing, cost)
    assert sorted(ordered, key=jobs.index) == jobs
    assert [one.priority for one in ordered] == sorted((one.priority for one in jobs), reverse=True)
    for user in {one.user for one in jobs}:
        keys = [(-one.priority, knob_changes(one, standing), jobs.index(one)) for one in ordered if one.user == user]
        assert keys == sorted(keys)


@given(st.lists(DRIVES, min_size=30, max_size=60), st.integers(1, 25), DRIVES)
def test_a_long_sweep_delays_a_colleague_by_only_the_running_session(drives, already, drive):
    queue, standing = [job("ada", drive=value) for value in drives], Standing({"bob": 9999})
    for _ in range(already):
        _, standing = start_next(queue, standing)
    queue.append(job("bob", drive=drive))
    assert start_next(queue, standing)[0].user == "bob"


@given(st.lists(DRIVES, min_size=20, max_size=20), st.lists(DRIVES, min_size=20, max_size=20))
def test_two_busy_users_get_equal_time(ours, theirs):
    queue = [job(user, drive=drive) for user, drives in (("ada", ours), ("bob", theirs)) for drive in drives]
    standing, used = Standing(), {"ada": 0, "bob": 0}
    for _ in range(20):
        chosen, standing = start_next(queue, standing)
        used[chosen.user] += cost(chosen)
        assert abs(used["ada"] - used["bob"]) <= 90


@given(st.lists(JOBS, min_size=40, max_size=40), USERS)
def test_nothing_starves(arrivals, user):
    victim = job(user, priority=-5, drive=0.25)
    queue, standing = [victim], Standing()
    for arrival in arrivals[: MOST_OVERTAKINGS + 8]:
        queue.append(arrival)
        _, standing = start_next(queue, standing)
    assert victim not in queue
