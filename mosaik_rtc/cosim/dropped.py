"""Errors that cannot be raised, because they arise in an event loop's background or while a run is tidied up."""

import asyncio
import logging
from typing import Any

logger = logging.getLogger("mosaik_rtc")


class DroppedErrors:
    """Logs each as a warning. Once the run has failed they only follow from that, and are logged at debug level."""

    def __init__(self) -> None:
        self.run_failed = False

    def handle(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """An event loop's exception handler."""
        self.log(context["message"], context.get("exception"))

    def log(self, place: str, error: BaseException | None) -> None:
        """`place` says what was being done."""
        level = logging.DEBUG if self.run_failed else logging.WARNING
        cause = f": {type(error).__name__}: {error}" if error else ""
        logger.log(level, "Error in the background. %s%s", place, cause)
