"""The `ems` model as a SimPy user would write it: the yardstick for its speed, and a check of its mean."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import simpy

STATIONS = [(2.25, 3.25), (3.25, 1.75)]
HOSPITAL = (3.75, 3.75)
DAY = 1440


@dataclass
class Call:
    time: float
    place: tuple
    advanced: bool


@dataclass
class Ambulance:
    home: tuple
    advanced: bool
    free: bool = True


def distance(here, there):
    return abs(here[0] - there[0]) + abs(here[1] - there[1])


class Service:
    def __init__(self, site, rng, hospital_share):
        self.env = simpy.Environment()
        self.rng = rng
        self.hospital_share = hospital_share
        self.fleet = [Ambulance(home, advanced) for home in [*STATIONS, tuple(site)] for advanced in (False, True)]
        self.waiting = {False: deque(), True: deque()}
        self.responses = []

    def arrivals(self, weights, per_hour, weeks):
        cumulative = np.cumsum(weights) / np.sum(weights)
        for day in range(7 * weeks):
            mean_gap = 60 / per_hour[day % 7 >= 5]
            while (gap := self.rng.exponential(mean_gap)) < (day + 1) * DAY - self.env.now:
                yield self.env.timeout(gap)
                x, y = divmod(int(cumulative.searchsorted(self.rng.random(), side="right")), 8)
                place = (x + self.rng.random()) / 2, (y + self.rng.random()) / 2
                self.answer(Call(self.env.now, place, self.rng.random() < 0.3))
            yield self.env.timeout((day + 1) * DAY - self.env.now)

    def answer(self, call):
        able = [each for each in self.fleet if each.free and each.advanced >= call.advanced]
        if able:
            ambulance = min(able, key=lambda each: (distance(each.home, call.place), each.advanced))
            ambulance.free = False
            self.env.process(self.tour(ambulance, call))
        else:
            self.waiting[call.advanced].append(call)

    def tour(self, ambulance, call):
        place = ambulance.home
        while call:
            yield self.drive(place, call.place)
            self.responses.append(self.env.now - call.time)
            place = call.place
            yield self.env.timeout(self.rng.exponential(10))
            if self.rng.random() < self.hospital_share:
                yield self.drive(place, HOSPITAL)
                place = HOSPITAL
                yield self.env.timeout(self.rng.exponential(5))
            if not (call := self.next_call(ambulance)):
                yield self.drive(place, ambulance.home)
                place, call = ambulance.home, self.next_call(ambulance)
        ambulance.free = True

    def next_call(self, ambulance):
        queue = self.waiting[ambulance.advanced] or self.waiting[False]
        return queue.popleft() if queue else None

    def drive(self, here, there):
        return self.env.timeout(self.rng.gamma(6, 2.7 * distance(here, there) / 6))


def mean_response(
    site, weights, rng, weekday_calls_per_hour=1.9, weekend_calls_per_hour=4.5, hospital_share=1, weeks=5
):
    service = Service(site, rng, hospital_share)
    service.env.process(service.arrivals(weights, (weekday_calls_per_hour, weekend_calls_per_hour), weeks))
    service.env.run()
    return np.mean(service.responses)
