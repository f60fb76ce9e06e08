"""Ends the flowgraph when a block raises. Left alone, GNU Radio would wait for it for ever."""

from __future__ import annotations

import functools
import gc
import logging
import re
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import pmt
from gnuradio import gr

from rmaccess.support.errors import report

log = logging.getLogger("rmaccess")

WORK_DONE = -1
Method = TypeVar("Method", bound=Callable[..., Any])


class GuardedBlock(gr.basic_block):
    """A block that keeps its first exception in `error`. Mark its callbacks with `guarded`."""

    error: Exception | None = None

    def fail(self, error: Exception) -> None:
        """Report the error and stop the flowgraph. Any thread may call this."""
        if self.error is None:
            self.error = error
            if not isinstance(error, BrokenPipeError):  # a reader that left is no fault
                report(error, f"{self.name()} stopped the flowgraph: ")
            threading.Thread(target=self._stop_flowgraph, daemon=True).start()

    def add_input_port(self, name: str, handler: Callable[[Any], None]) -> None:
        self.message_port_register_in(pmt.intern(name))
        self.set_msg_handler(pmt.intern(name), handler)

    def add_output_ports(self, *names: str) -> None:
        for name in names:
            self.message_port_register_out(pmt.intern(name))

    def publish(self, port: str, build: Callable[[], Any]) -> None:
        """Send `build()` on a message port; building is slow, so only if someone listens."""
        if self.is_connected(port):
            self.message_port_pub(pmt.intern(port), build())

    def is_connected(self, port: str) -> bool:
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def _stop_flowgraph(self) -> None:
        # Finishing ends only this block's own branch, and a block has no handle on its flowgraph.
        mention = re.compile(rf"(^|>){re.escape(self.alias())}:", re.MULTILINE)
        for graph in [item for item in gc.get_objects() if issubclass(type(item), gr.top_block)]:
            if mention.search(f"{graph.edge_list()}\n{graph.msg_edge_list()}"):
                graph.stop()


def guarded(method: Method) -> Method:
    """For `general_work`, `start`, `stop` and message handlers of a GuardedBlock."""
    is_work = method.__name__ == "general_work"

    @functools.wraps(method)
    def wrapper(block: GuardedBlock, *arguments: Any) -> Any:
        if is_work and block.error is not None:
            return WORK_DONE
        try:
            return method(block, *arguments)
        except Exception as error:
            block.fail(error)
            return WORK_DONE if is_work else True

    return cast(Method, wrapper)
