"""A shard without Kafka: whatever the chunks, repeats, parkings, halts and crashes, each record counts once."""

import json
import random
from collections import Counter, deque
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.kafka.broker import Broker
from tests.kafka.site import Site, by_twin, sales
from twinstep.errors import StateError
from twinstep.kafka import formats, roster
from twinstep.kafka.columns import ColumnReader
from twinstep.kafka.formats import Checkpoint, Chunk, Entry, Layout, Note, Original, SavedTwin
from twinstep.kafka.interleave import Interleaver
from twinstep.kafka.lane import Decided
from twinstep.kafka.rejects import Refused
from twinstep.kafka.scheduler import Scheduler
from twinstep.metrics.latest import Latest
from twinstep.records import decode
from twinstep.search.solve import solve

QUICK = ("policy.max_replications=3", "regret.enabled=false")
DEPENDENT = (
    *QUICK,
    "inputs.other={family = 'normal', field = 'demand'}",
    "inputs.other.depends={function = 'shop.py:level', ranges.mean = [0, 60], points = 9}",
    "policy.name=bayes-sgd",
    "gradient.method=spsa",
)


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("offline")
    return Site(Broker(folder), folder)


class Rig:
    """Plays the journal, the workers and the transactions for a roster, a step at a time."""

    def __init__(self, problem, journal, chance):
        self.problem, self.journal, self.chance = problem, journal, chance
        self.twins, self.checkpoint, self.output = {}, formats.seal(Checkpoint()), []
        self.crash()

    def crash(self):
        self.due = deque()
        self.roster = roster.Roster(self.problem, formats.unseal(self.checkpoint, Checkpoint), self.due.append, int)
        for name, saved in self.twins.items():
            self.roster.restore(name, formats.unseal(saved, SavedTwin), 0.0)

    def read(self):
        if (chunk := self.roster.frontier) < len(self.journal):
            self.roster.take(self.journal[chunk], chunk, 0.0, 0.0)

    def decide(self):
        if self.due:
            lane = self.due.popleft()
            self.roster.resume(lane, lane.settle(solve(self.problem, lane.tracker.job()), 0.0, 0.0), 0.0)

    def feed(self):
        return self.roster.feed(0.0)

    def park(self):
        self.roster.park_slowest(self.roster.waiting // 2)

    def read_again(self):
        for lane in sorted(self.roster.parked, key=lambda lane: lane.tracker.name):
            chunk = lane.parked_at
            self.roster.retake({lane}, self.journal[chunk], chunk, 0.0, 0.0)
            self.roster.caught_up(lane, chunk + 1)

    def halt(self):
        self.commit(self.chance.random() < 0.5, too_large=self.chance.choice("abcd"))

    def commit(self, everything=False, too_large=None):
        changes = self.roster.changes(everything)
        self.output += changes.strays
        for lane in changes.lanes:
            if lane.tracker.name != too_large:
                self.twins[lane.tracker.name] = formats.seal(lane.saved())
                self.output += lane.hand_over()
            elif (place := self.roster.halt(lane, changes)) is not None:
                self.twins[too_large] = formats.seal(place)
        if changes.checkpoint is not None:
            self.checkpoint = formats.seal(changes.checkpoint)


def journal_with_repeats(entries, chance):
    """As routers write it: a new one starts from somewhere that has been written already."""
    journal, at = [], 0
    while at < len(entries):
        journal.append(entries[at : at + chance.choice([1, 3, 10, 40, 90])])
        at += len(journal[-1])
        if chance.random() < 0.15:
            at = chance.randint(max(0, at - 40), at)
    return journal


@pytest.mark.parametrize(
    ("period", "overrides"),
    [("count = 7", QUICK), ('every = "20s"', QUICK), ("count = 7", DEPENDENT)],
    ids=["count", "time", "costly"],
)
@pytest.mark.parametrize("seed", range(12))
def test_each_record_counts_once(offline, monkeypatch, period, overrides, seed):
    monkeypatch.setattr(roster, "_COSTLY_RECORDS", 3)
    monkeypatch.setattr(roster, "WORTH_COLUMNS", 3)
    monkeypatch.setattr(roster, "_FEW_TWINS", 0)  # so that commits without a checkpoint are common
    chance, stores = random.Random(seed), ["a", "b", "a", "c", "a", "d"]
    records = sales(300, stores, seed)
    bad = sorted({1, 3, *chance.sample(range(300), seed % 4)})
    for index in bad:
        records[index]["demand"] = "bad"
    entries = [Entry(n % 4, n // 4, json.dumps(each).encode(), each["store"]) for n, each in enumerate(records)]
    rig = Rig(offline.configure(period=period).problem(*overrides), journal_with_repeats(entries, chance), chance)

    steps = {rig.read: 5, rig.decide: 6, rig.commit: 4, rig.read_again: 3, rig.park: 1, rig.crash: 1, rig.feed: 50}
    halting = steps | {rig.halt: 1, rig.crash: 0}  # a crash after each halt would go back without end
    for weights in [halting, halting, steps] if seed % 2 else [steps]:
        rig.crash()
        while rig.roster.frontier < len(rig.journal) or rig.due or rig.roster.parked or rig.feed():
            chance.choices(list(weights), list(weights.values()))[0]()
        rig.commit(everything=True)

    decisions = [event.decision.to_json() for event in rig.output if isinstance(event, Decided)]
    assert by_twin(decisions) == offline.unbroken(records, *overrides)
    assert sorted(4 * e.entry.offset + e.entry.partition for e in rig.output if isinstance(e, Refused)) == bad
    assert (rig.roster.waiting, formats.unseal(rig.checkpoint, Checkpoint).resume) == (0, len(rig.journal))


def test_costly_records_go_in_a_few_at_a_time(offline):
    entries = [Entry(0, n, json.dumps(each).encode(), "a") for n, each in enumerate(sales(40))]
    rig = Rig(offline.configure(period="count = 1000").problem(*DEPENDENT), [entries], None)
    rig.read()
    taken = [rig.roster.lanes["a"].tracker.observations]
    while rig.feed():
        taken.append(rig.roster.lanes["a"].tracker.observations)
    assert taken == [0, 16, 32, 40]


NUMBERS = st.integers(-5, 10**17) | st.floats(allow_nan=False, allow_infinity=False) | st.floats(0, 2e9)
TIMES = (st.datetimes(datetime(1830, 1, 1), datetime(2110, 1, 1)) | st.datetimes()).map(
    lambda moment: moment.isoformat()
)
CELLS = [
    NUMBERS,
    TIMES,
    TIMES.map(lambda text: text + "+05:30"),
    st.sampled_from(["20240105", "2024010510", " a", "b"]),
]
COLUMNS = st.sampled_from([*CELLS, st.one_of(*CELLS, st.booleans(), st.none())])


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
def test_the_column_path_agrees_with_the_parser_or_declines(offline, zone):
    problem = offline.configure(keyed=False, period='field = "lot"').problem(f"stream.timezone={zone}")
    taken = []

    @given(st.data())
    def check(data):
        for times in CELLS:
            cells = {
                "demand": data.draw(st.just(NUMBERS | st.none()) | COLUMNS),
                "at": times,
                "lot": st.sampled_from("ab"),
            }
            if data.draw(st.integers(0, 3)) == 3:
                cells |= {"lot": data.draw(COLUMNS), "at": data.draw(COLUMNS)}
            values = [
                json.dumps(row).encode()
                for row in data.draw(st.lists(st.fixed_dictionaries(cells), min_size=1, max_size=3))
            ]
            if (columns := ColumnReader(problem).read("default", values)) is not None:
                taken.append(columns)
                parsed = [problem.parser.parse(decode(value, problem.config.limits)) for value in values]
                assert [columns.row(index) for index in range(len(values))] == parsed

    check()
    assert len(taken) > 20


@pytest.mark.parametrize(
    "extra", [b'"_period": "close"', b'"x": ' + b"[" * 40 + b"]" * 40, b'"x": "\xff"', b'"x": 1e999']
)
def test_the_column_path_leaves_odd_records_to_the_parser(offline, extra):
    reader, clean = ColumnReader(offline.configure(keyed=False).problem()), b'{"at": 1, "demand": 2}'
    assert reader.read("default", [clean] * 30) is not None
    assert reader.read("default", [clean] * 30 + [clean[:-1] + b", " + extra + b"}"]) is None


def test_a_slow_twin_gets_half_of_a_workers_time_and_not_half_of_its_turns():
    scheduler, running, turns = Scheduler(lambda: 1), deque(), Counter()
    for name, seconds in (("slow", 2.0), ("quick", 1 / 128)):
        scheduler.add(SimpleNamespace(name=name, seconds=seconds, used=0.0), running.append)
    while turns["slow"] < 5:
        lane = running.popleft()
        turns[lane.name] += 1
        lane.used += lane.seconds
        scheduler.add(lane, running.append)
        scheduler.done()
    assert turns["quick"] == pytest.approx(4 * 2.0 * 128, abs=5)


def test_partitions_interleave_by_time_and_a_wild_time_holds_nothing_up():
    order = Interleaver([0, 1])
    order.add(0, [Entry(0, offset, b"") for offset in range(4)], [1, 9e9, 5, 7])
    assert order.release([1]) == []
    order.add(1, [Entry(1, offset, b"") for offset in range(2)], [2, 6])
    assert [(entry.partition, entry.offset) for entry in order.release([1])] == [(0, 0), (1, 0), (0, 1), (0, 2), (1, 1)]
    assert [(entry.partition, entry.offset) for entry in order.release([])] == [(0, 3)]


STORED = {
    "layout": Layout("shop", "observations", "store", 4),
    "checkpoint": Checkpoint(12, {0: 99, 3: 7}),
    "twin": SavedTwin(b"snapshot", {0: 98}, (0, 98), True, Latest(b"{}", 1.5, 1.0, 60.0)),
    "routed": 100,
    "chunk": Chunk([Entry(0, 5, b"{}"), Entry(1, 6, b"", "a", b"k", Original(b"\0", 1, "unparsable", "why"))]),
    "note": Note("close", 0, 98),
}


def test_what_the_first_release_stored_is_still_read():
    samples = json.loads(Path(__file__).with_name("format-1.json").read_text())
    for name, expected in STORED.items():
        value = bytes.fromhex(samples[name])
        is_journal = isinstance(expected, Chunk | Note)
        assert (
            formats.unpack(value, "journal", 0) if is_journal else formats.unseal(value, type(expected))
        ) == expected
    assert [formats.shard_of(name, 1024) for name in (None, "default", "Zürich")] == samples["shards"]


def test_every_damaged_byte_of_a_saved_twin_is_noticed():
    value = formats.seal(STORED["twin"])
    for index in range(len(value)):
        for damaged in (value[:index], value[:index] + bytes([value[index] ^ 0x10]) + value[index + 1 :]):
            with pytest.raises(StateError):
                formats.unseal(damaged, SavedTwin)
