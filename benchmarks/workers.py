"""A study on two workers against one, start-up included."""

import time

from targets import Targets

from bigg.study.seeds import study


def main() -> None:
    targets, seconds, tables = Targets(), [], []
    for workers in (1, 2):
        started_s = time.perf_counter()
        tables.append(study(duration="6d", seeds=range(16), workers=workers))
        seconds.append(time.perf_counter() - started_s)
        targets.check(f"16 seeds of six days on {workers}, s", seconds[-1])
    targets.check("speed-up", seconds[0] / seconds[1], low=1.6)
    targets.check("rows that differ", len(tables[0].compare(tables[1])), high=0)
    targets.finish()


if __name__ == "__main__":
    main()
