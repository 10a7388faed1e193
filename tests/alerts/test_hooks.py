from contextlib import closing

import pytest

from tauwatch.alerts.episodes import Episodes
from tauwatch.alerts.outbox import Outbox
from tauwatch.config.hooks import HookSettings
from tauwatch.model.errors import TauwatchError


def test_a_webhook_gets_each_change_in_order_across_failures_and_restarts(journal, receiver):
    settings, episodes = HookSettings(type="webhook", url=receiver.url), Episodes(journal)
    episodes.fire("spec", "past", "over before the hook existed")
    episodes.resolve("spec", "past", "")
    episodes.fire("spec", "cs1", "firing when the hook was added")
    receiver.answer = 500
    with closing(Outbox(journal, settings)) as hook:
        with pytest.raises(TauwatchError, match="answered 500") as caught:
            hook.step()
        assert "s3cret" not in str(caught.value)
        episodes.resolve("spec", "cs1", "well again")
        assert hook.pending == 2
    receiver.answer = 200
    for _ in range(2):
        with closing(Outbox(journal, settings)) as hook:
            hook.step()
    assert [(a["channel"], a["state"]) for a in receiver.alerts] == [
        ("cs1", "firing"),
        ("cs1", "resolved"),
    ]
