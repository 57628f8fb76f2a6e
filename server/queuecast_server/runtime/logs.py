"""Logs: one line of JSON for each event, on standard error."""

import json
import logging
from datetime import UTC, datetime

_logger = logging.getLogger("queuecast")


class _Json(logging.Formatter):
    """JSON escapes line breaks and all beyond ASCII, so a caller's text cannot forge a line or drive a terminal."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": "library",
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(level: str) -> None:
    """Libraries' warnings take the same form. Their lower levels stay off, since they could show a token."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(handlers=[handler], level=logging.ERROR if level == "error" else logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())


def is_logged(level: int) -> bool:
    return _logger.isEnabledFor(level)


def log(level: int, event: str, message: str, *, error: BaseException | None = None, **fields: object) -> None:
    _logger.log(level, "%s", message, exc_info=error, extra={"fields": {"event": event, **fields}})
