"""One message per frame, telling what was sent or decoded: a dict of flat vectors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from rmaccess import Format, InputError, Messages
from rmaccess.publishing.records import frame_numbers
from rmaccess.waveform.chirp import placed_symbols
from rmaccess.waveform.encoder import join_payloads

END_OF_FRAMES = pmt.PMT_EOF


def to_summary(
    port: str,
    fmt: Format,
    frame: int,
    messages: Messages,
    interference: np.ndarray | None = None,
    **remarks: Any,
) -> Any:
    """port: the one that it leaves by.  interference: its power in each symbol, if measured.

    A free-timing decoder's are of stretches, and have `reported_frames` among the remarks.
    """
    payloads = join_payloads(fmt, messages.payloads)
    vectors = {
        "payloads": (pmt.init_u8vector, np.frombuffer(payloads, np.uint8)),
        "in_cell": (pmt.init_u8vector, messages.in_cell.astype(np.uint8)),
        "symbols": (pmt.init_s32vector, placed_symbols(fmt, messages.chirps)),
        "h": (
            pmt.init_c32vector,
            messages.h if isinstance(messages.h, np.ndarray) else np.empty(0),
        ),
        "delta": (pmt.init_f32vector, messages.delta),
        "snr_db": (pmt.init_f32vector, messages.snr_db),
    }
    if "reported_frames" in remarks:
        vectors["time"] = (pmt.init_f64vector, messages.time)
        vectors["frames"] = (pmt.init_f64vector, frame_numbers(fmt, messages))
        vectors["cfo_hz"] = (pmt.init_f32vector, messages.cfo_hz)
    if not np.isnan(messages.azimuth).all():
        vectors["azimuth_deg"] = (pmt.init_f32vector, messages.azimuth)
    if interference is not None:
        ratio = interference / max(messages.noise_power, 1e-200)
        vectors["interference"] = (pmt.init_f32vector, np.minimum(ratio, 1e20))
    summary = pmt.dict_add(pmt.make_dict(), pmt.intern("frame"), pmt.from_long(frame))
    summary = pmt.dict_add(summary, pmt.intern("port"), pmt.intern(port))
    for key, (make, values) in vectors.items():
        summary = pmt.dict_add(summary, pmt.intern(key), make(values.size, values.ravel().tolist()))
    for key, remark in remarks.items():
        summary = pmt.dict_add(summary, pmt.intern(key), pmt.to_pmt(remark))
    return summary


def field(summary: Any, key: str) -> Any:
    """`frame` as an int, any other entry as an array."""
    value = pmt.dict_ref(summary, pmt.intern(key), pmt.PMT_NIL) if pmt.is_dict(summary) else None
    if value is None or pmt.is_null(value):
        raise InputError(f"expected a frame summary, which has an entry '{key}'")
    return pmt.to_python(value)


def check_port(summary: Any, right: str, advice: str) -> None:
    """InputError with the advice, unless it is a summary that may have come from port `right`."""
    is_summary = pmt.is_dict(summary) and not pmt.is_pdu(summary) and has_field(summary, "payloads")
    port = field(summary, "port") if is_summary and has_field(summary, "port") else right
    if not is_summary or port != right:
        got = f"`{port}`" if is_summary else "something that is no frame summary"
        raise InputError(f"got {got}: {advice}")


def has_field(summary: Any, key: str) -> bool:
    return bool(pmt.dict_has_key(summary, pmt.intern(key)))


def has_edge(sent: Any) -> bool:
    """See `score_pairs`."""
    if sent is None or not has_field(sent, "snr_db"):
        return True
    return not (field(sent, "in_cell").astype(bool) & (field(sent, "snr_db") < 0)).any()


def payload_pairs(summary: Any) -> list[tuple[bytes, bool]]:
    """Each message's payload and in_cell flag."""
    data, flags = field(summary, "payloads").tobytes(), field(summary, "in_cell").tolist()
    size = len(data) // max(len(flags), 1)
    return [(data[k * size : (k + 1) * size], bool(flag)) for k, flag in enumerate(flags)]
