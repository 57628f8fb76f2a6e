import logging
from types import SimpleNamespace

import grpc

from queuecast_server.runtime import call_log
from queuecast_server.status import Status


def test_failures_are_logged_ten_a_second(caplog, monkeypatch):
    log, context = call_log.CallLog("Solve"), SimpleNamespace(peer=lambda: "peer")
    caplog.set_level(logging.INFO, "queuecast")
    for second in (1.0, 2.0):
        monkeypatch.setattr(call_log, "time", SimpleNamespace(monotonic=lambda now=second: now))
        for _ in range(100):
            log.ended(Status(grpc.StatusCode.UNAVAILABLE, "full"), 0.0, context)
    assert caplog.messages == ["full"] * 20
