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

from ._lifetime import tie_to_caller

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

    def to_basic_block(self) -> Any:
        tie_to_caller(self)
        return super().to_basic_block()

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
        """Finishing would end only this block's own branch."""
        for graph in self._flowgraphs():
            graph.stop()

    def _flowgraphs(self) -> list[Any]:
        mention = re.compile(rf"(^|>){re.escape(self.alias())}:", re.MULTILINE)
        graphs = [item for item in gc.get_objects() if issubclass(type(item), gr.top_block)]
        return [g for g in graphs if mention.search(f"{g.edge_list()}\n{g.msg_edge_list()}")]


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
