"""Endless daily sales of five bakeries, as JSON Lines. Pipe them into `twinstep send`, whose --rate sets the pace.

harbour and village are steady. station wants more than its oven holds. campus jumps between term and holidays, which
is drift. market is crowded on one day in five, which its normal model misfits. A till sometimes sends nonsense.
"""

import itertools
import json
import random
import signal

FIRST_HOLIDAY, SEASON = 150, 1500
BAD_SHARE = 0.01


def usual_sales(day: int, rng: random.Random) -> dict[str, tuple[float, float]]:
    on_holiday = (day - FIRST_HOLIDAY) // SEASON % 2 == 0
    return {
        "harbour": (120, 30),
        "village": (45, 12),
        "station": (190, 50),
        "campus": (70, 20) if on_holiday else (140, 40),
        "market": (200 if rng.random() < 0.2 else 50, 25),
    }


def main() -> None:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly with the reader
    rng = random.Random(1)
    for day in itertools.count():
        for shop, (bread, cake) in usual_sales(day, rng).items():
            sold = bread * rng.gauss(1, 0.15), cake * rng.lognormvariate(0, 0.2)
            record = {"shop": shop, "bread": round(sold[0], 1), "cake": round(sold[1], 1)}
            if rng.random() < BAD_SHARE:
                record |= rng.choice([{"shop": None}, {"cake": -1}])
            print(json.dumps(record))


if __name__ == "__main__":
    main()
