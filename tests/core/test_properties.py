import contextlib
import json
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.shop import feed, shop, squared_miss
from twinstep import RecordError
from twinstep.config.limits import LimitSettings
from twinstep.records import Columns, decode
from twinstep.search.solve import solve
from twinstep.tracker import Tracker

POLICIES = st.sampled_from([{"name": "wasa", "gamma": 0.5, "scale": 5}, {"name": "auto", "max_replications": 200}])
PERIODS = st.sampled_from([{"count": 6}, {"every": "1m"}, {"field": "batch"}])
STEPS = st.sampled_from([0, 1, 7, 20, -15, 200, 10**8, -(10**8)])


@st.composite
def streams(draw):
    rows = draw(st.lists(st.tuples(STEPS, st.none() | st.floats(0, 1e6)), min_size=4, max_size=30))
    times = 1_700_000_000 + np.cumsum([step for step, _ in rows]).clip(-(10**9), 10**9)
    return [{"t": int(t), "batch": str(i // 7), "demand": rows[i][1]} for i, t in enumerate(times)]


def build(policy, period, family):
    inputs = {"demand": {"family": family}, "arrivals": {"family": "exponential", "gaps": True}}
    return shop(squared_miss, policy=policy, period=period, inputs=inputs, stream={"time": "t"})


@given(streams(), POLICIES, PERIODS, st.sampled_from(["normal", "empirical"]), st.integers(0, 30))
def test_restore_at_any_point_changes_nothing_and_decisions_are_sound(records, policy, period, family, cut):
    unbroken, first, second = (build(policy, period, family) for _ in range(3))
    expected = [*feed(unbroken, records), unbroken.decide()]
    found = feed(first, records[:cut])
    second.restore(first.snapshot())
    found += [*feed(second, records[cut:]), second.decide()]
    assert [d.to_json() for d in found] == [d.to_json() for d in expected]
    for decision in found:
        assert 0 <= decision.x["order"] <= 100
        json.dumps(decision.to_dict(), allow_nan=False)


@given(streams(), PERIODS, st.lists(st.integers(0, 30), max_size=4))
def test_any_split_into_columns_equals_one_by_one(records, period, cuts):
    twin = build({"name": "wasa", "gamma": 0.5, "scale": 5}, period, "normal")
    expected = feed(twin, records)
    tracker, found = Tracker(twin._tracker.problem, "default"), []
    edges = sorted({0, len(records), *(cut for cut in cuts if cut < len(records))})
    for part in (records[start:stop] for start, stop in pairwise(edges)):
        demand = np.array([[record["demand"]] for record in part], dtype=float)
        times, labels = np.array([r["t"] * 10**6 for r in part]), np.array([r["batch"] for r in part])
        columns, row = Columns("default", len(part), times, labels, [demand, None]), 0
        while row < len(part):
            row = tracker.offer_columns(columns, row)
            if tracker.due:
                found.append(tracker.settle(solve(tracker.problem, tracker.job())))
    assert found == expected
    assert tracker.snapshot() == twin._tracker.snapshot()


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3),
    max_leaves=4,
)
RECORDS = st.dictionaries(st.sampled_from(["t", "batch", "demand", "_period"]), JSON | st.floats(0, 1e19))


@settings(max_examples=300)
@given(st.binary() | RECORDS.map(lambda record: json.dumps(record).encode()) | st.just(b"[" * 10**5))
def test_no_bytes_crash_the_decoder_or_spoil_the_state(raw):
    twin = build({"name": "wasa", "gamma": 0.5}, {"every": "1d"}, "normal")
    with contextlib.suppress(RecordError):
        twin.observe(decode(raw, LimitSettings()))
    twin.restore(twin.snapshot())
    assert twin.decide().observations <= 1
