import operator
import time

import pytest

from flowprep import FlowError
from flowprep._base.workers import Workers, checkpoint, core_count


@pytest.mark.parametrize("count", [1, 2, 7])
def test_results_keep_their_order(count):
    items = [("item", number) for number in range(count)]
    with Workers() as workers:
        assert workers.map(list, items, label="") == [list(item) for item in items]
        assert workers.fold(repr, items, operator.add, label="") == "".join(map(repr, items))


@pytest.mark.skipif(core_count() < 2, reason="needs two tasks at once")
def test_a_failure_ends_the_other_tasks_before_it_is_raised():
    events = []

    def task(fails):
        if fails:
            while not events:
                time.sleep(0.01)
            raise FlowError("bad file")
        events.append("began")
        try:
            for _ in range(3000):
                checkpoint()
                time.sleep(0.01)
            events.append("ran to its end")
        finally:
            events.append("ended")

    with pytest.raises(FlowError, match="bad file"), Workers() as workers:
        workers.map(task, [False, True], label="")
    assert events == ["began", "ended"]


def test_an_unknown_scheduler_is_refused():
    with pytest.raises(FlowError, match="threads, processes or tcp"):
        Workers("spark")
