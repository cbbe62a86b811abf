"""Where to park a mobile ambulance station, for the least mean response time in minutes.

The model is that of He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with
Streaming Input Data", section 7.3. Every station has a basic and an advanced ambulance. A call goes to the nearest
station with a free one that may serve it, or else waits. An ambulance that finishes a job takes a waiting call from
where it is, advanced calls first. With none waiting it drives home, and is free again once there.

All of a call's randomness is drawn with the call, whichever ambulance serves it. Two sites therefore meet the very same
calls, and their difference is far less noisy than either.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, PositiveInt, ValidationError

import twinstep

KM_PER_DEGREE = 111.195
DAY = 1440
BASIC, ADVANCED = 0, 1
# A call's columns. The three legs are multiples of the mean travel time; TO_HOSPITAL is 0 for a patient not taken.
TIME, X, Y, LEVEL, TO_SCENE, ON_SCENE, TO_HOSPITAL, AT_HOSPITAL, TO_HOME = range(9)
# An ambulance's columns: its station, where and when its last job ends, and when it is back.
HOME_X, HOME_Y, END_X, END_Y, DONE, BACK = range(6)

Point = tuple[float, float]
Share = Annotated[float, Field(ge=0, le=1)]


class Settings(BaseModel):
    """Times are in minutes. In degrees, a point is [latitude, longitude] and the unit of distance is the kilometre."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    coordinates: Literal["plane", "degrees"] = "plane"
    map: tuple[Point, Point] = ((0.0, 0.0), (4.0, 4.0))
    cells: PositiveInt = 8
    stations: list[Point] = [(2.25, 3.25), (3.25, 1.75)]
    hospital: Point = (3.75, 3.75)
    minutes_per_unit: PositiveFloat = 2.7
    travel_phases: Annotated[int, Field(ge=1, le=100)] = 6
    weekday_calls_per_hour: PositiveFloat = 1.9
    weekend_calls_per_hour: PositiveFloat = 4.5
    advanced_share: Share = 0.3
    hospital_share: Share = 1.0
    first_aid: NonNegativeFloat = 10.0
    handover: NonNegativeFloat = 5.0
    weeks: PositiveInt = 5

    def pace(self) -> Point:
        """Minutes of driving for one step along each coordinate."""
        if self.coordinates == "plane":
            return self.minutes_per_unit, self.minutes_per_unit
        north = self.minutes_per_unit * KM_PER_DEGREE
        return north, north * math.cos(math.radians((self.map[0][0] + self.map[1][0]) / 2))


def _read(settings: Mapping[str, Any]) -> Settings:
    try:
        read = Settings(**settings)
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0]
        rule = first["msg"] if key in Settings.model_fields else f"ems takes only {', '.join(Settings.model_fields)}"
        raise twinstep.ConfigError(f"settings.{key}: {rule}; got {settings[str(key)]!r}.") from None
    low, high = np.array(read.map)
    if (low >= high).any() or (read.coordinates == "degrees" and max(-low[0], high[0]) > 90):
        raise twinstep.ConfigError(
            f"settings.map must be the lowest corner and then the highest, latitude first in degrees; got {read.map}."
        )
    for key, points in (("stations", read.stations), ("hospital", [read.hospital])):
        for point in points:
            if (np.abs(point - (low + high) / 2) > 2 * (high - low).max()).any():
                raise twinstep.ConfigError(
                    f"settings.{key} must be on or near the map {read.map}; got {point}. Use the map's coordinates."
                )
    return read


def configure(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The map gives the decision's bounds, the grid, and the scale of the steps.

    The paper's wide perturbation and few steps suit its own even map and 13,000 calls. A city's calls cluster, so
    another map keeps the default perturbation and takes steps for every 100 calls rather than 500.
    """
    read = _read(settings)
    low, high = (list(corner) for corner in read.map)
    stretch = float(np.subtract(high, low).mean()) / 4
    papers_map = read.map == Settings().map
    fields = ["latitude", "longitude"] if read.coordinates == "degrees" else ["x", "y"]
    return {
        "decision": {"station": {"low": low, "high": high, "size": 2}},
        "inputs": {"calls": {"family": "grid", "field": fields, "low": low, "high": high, "cells": read.cells}},
        "policy": {"gamma": 10 * stretch * 2.7 / (sum(read.pace()) / 2), "scale": 500 if papers_map else 100},
        "gradient": {"c0": 1.0} if papers_map else {},
    }


def prepare(inputs: Mapping[str, twinstep.Fit], **settings: Any) -> dict[str, Any]:
    """Positions are turned into minutes of driving, so that a Manhattan distance is a mean travel time."""
    read = _read(settings)
    pace = read.pace()
    return {
        "pace": pace,
        "stations": np.reshape(read.stations, (-1, 2)) * pace,
        "hospital": (read.hospital[0] * pace[0], read.hospital[1] * pace[1]),
        "demand": (read.weekday_calls_per_hour / 60, read.weekend_calls_per_hour / 60, read.weeks),
        "care": (read.advanced_share, read.hospital_share, read.first_aid, read.handover, read.travel_phases),
    }


@twinstep.declare(configure=configure)
@twinstep.compiled(prepare=prepare)
def simulator(
    x: Any, inputs: Any, rng: Any, pace: Point, stations: Any, hospital: Point, demand: Any, care: Any
) -> Any:
    calls = _draw_calls(inputs["calls"], rng, pace, demand, care)
    fleet = np.zeros((2 * len(stations) + 2, 6))  # ambulance 2s + level belongs to station s; the mobile one is last
    for ambulance in range(len(fleet)):
        station = ambulance // 2
        for axis in range(2):
            fixed = station < len(stations)
            fleet[ambulance, HOME_X + axis] = stations[station, axis] if fixed else x["station"][axis] * pace[axis]
    return _total_response(calls, fleet, hospital) / max(len(calls), 1)


def _draw_calls(places: Any, rng: Any, pace: Point, demand: Any, care: Any) -> Any:
    """On the scale of the expected number of calls so far, the gaps of a Poisson process are standard exponentials."""
    advanced_share, hospital_share, first_aid, handover, phases = care
    weekday_rate, weekend_rate, weeks = demand
    on_weekdays = 5 * DAY * weekday_rate
    weekly = on_weekdays + 2 * DAY * weekend_rate
    calls = np.empty((int(weeks * weekly + 12 * math.sqrt(weeks * weekly)) + 50, 9))  # fills up once in 10^30 runs
    count, expected = 0, rng.exponential(1.0)
    while expected < weeks * weekly and count < len(calls):
        call, week = calls[count], int(expected / weekly)
        weekend = max(expected - week * weekly - on_weekdays, 0.0)
        call[TIME] = 7 * DAY * week + (expected - week * weekly - weekend) / weekday_rate + weekend / weekend_rate
        place = places.draw()
        call[X], call[Y] = place[0] * pace[0], place[1] * pace[1]
        call[LEVEL] = rng.random() < advanced_share
        call[TO_SCENE] = _erlang(rng, phases)
        call[ON_SCENE] = rng.exponential(first_aid)
        call[TO_HOSPITAL] = _erlang(rng, phases) * (rng.random() < hospital_share)
        call[AT_HOSPITAL] = rng.exponential(handover)
        call[TO_HOME] = _erlang(rng, phases)
        count += 1
        expected += rng.exponential(1.0)
    return calls[:count]


def _erlang(rng: Any, phases: int) -> float:
    """A draw with mean 1, from one logarithm."""
    product = 1.0
    for _ in range(phases):
        product *= 1.0 - rng.random()
    return -math.log(product) / phases


def _total_response(calls: Any, fleet: Any, hospital: Point) -> float:
    """Play the calls in order. While none waits, `BACK` alone tells who is free, so there are no events to process."""
    queues = np.empty((2, len(calls)), np.int64)
    heads, tails = np.zeros(2, np.int64), np.zeros(2, np.int64)
    total = 0.0
    for call in range(len(calls) + 1):
        now = calls[call, TIME] if call < len(calls) else math.inf
        if heads[BASIC] < tails[BASIC] or heads[ADVANCED] < tails[ADVANCED]:
            total += _serve_waiting(calls, fleet, hospital, queues, heads, tails, now)
        if call == len(calls):
            break
        ambulance = _nearest_free(calls, call, fleet)
        if ambulance >= 0:
            total += _dispatch(calls, call, fleet, ambulance, now, hospital)
        else:
            level = int(calls[call, LEVEL])
            queues[level, tails[level]] = call
            tails[level] += 1
    return total


def _nearest_free(calls: Any, call: int, fleet: Any) -> int:
    """The ambulance to send, or -1. At one station the basic ambulance comes first, and wins the tie."""
    best, shortest = -1, math.inf
    for ambulance in range(len(fleet)):
        drive = abs(fleet[ambulance, HOME_X] - calls[call, X]) + abs(fleet[ambulance, HOME_Y] - calls[call, Y])
        usable = (fleet[ambulance, BACK] <= calls[call, TIME]) & (ambulance % 2 >= calls[call, LEVEL])
        if usable & (drive < shortest):
            best, shortest = ambulance, drive
    return best


def _serve_waiting(calls: Any, fleet: Any, hospital: Point, queues: Any, heads: Any, tails: Any, until: float) -> float:
    """Hand waiting calls to the ambulances that come free before `until`. Returns their total response time."""
    total = 0.0
    while True:
        first, first_ready = np.int64(-1), until
        for ambulance in range(len(fleet)):
            oldest = math.inf
            for level in range(ambulance % 2 + 1):
                if heads[level] < tails[level]:
                    oldest = min(oldest, calls[queues[level, heads[level]], TIME])
            ready = fleet[ambulance, DONE if oldest <= fleet[ambulance, DONE] else BACK]
            if oldest < math.inf and ready <= first_ready:
                first, first_ready = np.int64(ambulance), ready
        if first < 0:
            return total
        level = ADVANCED if first % 2 == ADVANCED and heads[ADVANCED] < tails[ADVANCED] else BASIC
        total += _dispatch(calls, queues[level, heads[level]], fleet, first, first_ready, hospital)
        heads[level] += 1


def _dispatch(calls: Any, call: int, fleet: Any, ambulance: Any, now: float, hospital: Point) -> float:
    """Send an ambulance from its station, or from where its job has just ended. Returns the response time."""
    origin = END_X if now < fleet[ambulance, BACK] else HOME_X
    x, y = calls[call, X], calls[call, Y]
    arrival = now + calls[call, TO_SCENE] * (abs(fleet[ambulance, origin] - x) + abs(fleet[ambulance, origin + 1] - y))
    done = arrival + calls[call, ON_SCENE]
    if calls[call, TO_HOSPITAL] > 0.0:
        done += calls[call, TO_HOSPITAL] * (abs(hospital[0] - x) + abs(hospital[1] - y)) + calls[call, AT_HOSPITAL]
        x, y = hospital
    homeward = abs(fleet[ambulance, HOME_X] - x) + abs(fleet[ambulance, HOME_Y] - y)
    fleet[ambulance, END_X], fleet[ambulance, END_Y] = x, y
    fleet[ambulance, DONE], fleet[ambulance, BACK] = done, done + calls[call, TO_HOME] * homeward
    return arrival - calls[call, TIME]
