"""The Pack Message block."""

from __future__ import annotations

from typing import Any

import pmt

import rmaccess
from rmaccess import Format, InputError
from rmaccess.waveform.byte_messages import as_bytes
from rmaccess.waveform.encoder import join_payloads

from ._guard import GuardedBlock, guarded, log

_COUNTS = 1000


class pack(GuardedBlock):
    """Messages in on `in`; payload PDUs for a transmitter out on `out`.

    A message is a PDU or a vector of any type, as its bytes, or a symbol or string, as UTF-8.
    label: goes before each message, with {n} as a count from 0 to 999. Two devices that send the
        same bytes in one frame give one record, and a label such as "7/{n} " keeps them apart.

    `refused` counts the messages that were too long or of another kind.
    """

    def __init__(self, fmt: Format, *, label: str | bytes = "") -> None:
        super().__init__("rmaccess_pack", in_sig=None, out_sig=None)
        self._fmt, self._count, self.refused = fmt, 0, 0
        self.set_label(label)
        self.add_input_port("in", self._on_message)
        self.add_output_ports("out")

    def set_label(self, label: str | bytes) -> None:
        data = as_bytes(label)
        rmaccess.pack(self._fmt, data.replace(b"{n}", b"%d" % (_COUNTS - 1)))
        self._label = data

    @guarded
    def _on_message(self, message: Any) -> None:
        try:
            label = self._label.replace(b"{n}", b"%d" % (self._count % _COUNTS))
            data = join_payloads(self._fmt, [rmaccess.pack(self._fmt, label + _bytes_of(message))])
        except InputError as error:
            self.refused += 1
            log.warning("Pack refused a message (%d so far): %s", self.refused, error)
            return
        self._count += 1
        self.publish("out", lambda: pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data))))


def _bytes_of(message: Any) -> bytes:
    content = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_symbol(content):
        try:
            return as_bytes(pmt.symbol_to_string(content))
        except UnicodeDecodeError:
            raise InputError("a symbol must be UTF-8; send other bytes as a PDU") from None
    if pmt.is_uniform_vector(content):
        return as_bytes(pmt.to_python(content).tobytes())
    raise InputError("a message must be a PDU, a vector, a symbol or a string")
