from tauwatch.model.errors import TauwatchError
from tauwatch.service.runtime.worker import Worker


class Script:
    """Both the task, and the stop event whose waits take no time."""

    def __init__(self, outcomes):
        self.outcomes, self.waits, self.closed = outcomes, [], False

    def wait(self, seconds):
        self.waits.append(seconds)
        return not self.outcomes

    def is_set(self):
        return False

    def step(self):
        if isinstance(outcome := self.outcomes.pop(0), Exception):
            raise outcome
        return outcome

    def close(self):
        self.closed = True


def test_it_backs_off_recovers_and_logs_each_cause_once(caplog):
    script = Script([*[TauwatchError("down")] * 7, 0.1, TauwatchError("down again")])
    worker = Worker("bench", script, script)
    worker.run()
    assert script.waits == [0, 0.25, 0.5, 1, 2, 4, 4, 4, 0.1, 0.25]
    assert (worker.error, script.closed) == ("down again", True)
    assert caplog.messages == ["bench: down", "bench: down again"]


def test_crashes_count_even_with_idle_steps_between_them():
    script = Script([ZeroDivisionError("no"), 0.5] * 3)
    worker = Worker("bench", script, script)
    worker.run()
    assert worker.failure(60) == "bench keeps crashing: no"
