import itertools
import json
import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, fft, gr, rmaccess
from helpers import PAPER_CASES, finish, messages_of, simulate, wait_until

from rmaccess import Decoder, make_decoder, transmit
from rmaccess.cli.flowgraph import connect_antennas
from rmaccess.waveform.encoder import random_payloads

FMT = rmaccess.Format()


@pytest.fixture(autouse=True)
def stop_flowgraphs(monkeypatch):
    """A flowgraph that a failed test left running would deadlock when it is collected."""
    started, start = [], gr.top_block.start
    monkeypatch.setattr(gr.top_block, "start", lambda graph: (started.append(graph), start(graph)))
    yield
    for graph in started:
        graph.stop()
        graph.wait()


def pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def play(samples, sink, repeat=False, tags=()):
    graph = gr.top_block()
    graph.sources = [blocks.vector_source_c(row.tolist(), repeat, 1, list(tags)) for row in samples]
    for port, source in enumerate(graph.sources):
        graph.connect(source, (sink, port))
    return graph


def receiver(lines, fmt=FMT, antennas=2, **options):
    return rmaccess.receiver(
        fmt, antennas, **{"endpoint": "", "on_records": lines.extend} | options
    )


def link(fmt, antennas, payloads, algorithm="fast"):
    """PDUs through all four blocks and stock ones between them; the PDUs that come back."""
    transmitter = rmaccess.transmitter(fmt, frames=len(payloads))
    for payload in payloads:
        transmitter._post(pmt.intern("pdus"), pdu(payload.to_bytes(fmt.payload_bytes, "big")))
    emulator = rmaccess.channel_emulator(
        fmt, antennas, transmitters=[rmaccess.Device(30, fading=False)]
    )
    front_end = rmaccess.front_end(fmt, antennas)
    decoder = rmaccess.decoder(fmt, antennas, algorithm=algorithm, endpoint="", noise_power=10)
    graph, store = gr.top_block(), blocks.message_debug()
    copies = [blocks.copy(8) for _ in range(antennas + 1)]
    graph.connect(transmitter, copies[-1], emulator)
    for antenna in range(antennas):
        graph.connect((emulator, antenna), copies[antenna], (front_end, antenna))
    graph.connect(front_end, blocks.copy(8 * antennas * fmt.subcarriers), decoder)
    graph.msg_connect(decoder, "pdus", store, "store")
    finish(graph)
    pdus = [pmt.to_python(store.get_message(k)) for k in range(store.num_messages())]
    assert all(bytes(data).hex() == record["payload"] for record, data in pdus)
    return [(record["frame"], int(record["payload"], 16)) for record, _ in pdus]


@pytest.mark.parametrize("algorithm", ["paper", "fast"])
@pytest.mark.parametrize("fmt", PAPER_CASES.values(), ids=map(str, PAPER_CASES))
def test_payloads_come_back_in_each_of_the_papers_cases(fmt, algorithm):
    payloads = random_payloads(fmt, 3, np.random.default_rng(0))
    assert link(fmt, 2, payloads, algorithm) == list(enumerate(payloads))


@pytest.mark.parametrize(
    ("options", "antennas"),
    [
        ({"m": 3, "p": 0, "copies": 1}, 1),
        ({"m": 3, "p": 1}, 63),
        ({"m": 12, "p": 1, "oversample": 16, "cp": 4096}, 2),
        ({"m": 5, "p": 10, "d": 4}, 1),
        ({"m": 12, "p": 1}, 64),
    ],
)
def test_extreme_formats_run_behind_default_buffers(options, antennas):
    assert link(rmaccess.Format(**options), antennas, [1, 2]) == [(0, 1), (1, 2)]


def test_the_front_end_equals_stock_prefix_removal_and_fft():
    samples, _ = simulate(frames=2, antennas=1)
    front_end, ours, stock = (
        rmaccess.front_end(FMT),
        blocks.vector_sink_c(64),
        blocks.vector_sink_c(64),
    )
    graph = play(samples, front_end)
    graph.connect(front_end, ours)
    transform = fft.fft_vcc(64, True, [], True)
    graph.connect(
        graph.sources[0],
        blocks.keep_m_in_n(8, 64, 74, 10),
        blocks.stream_to_vector(8, 64),
        transform,
        stock,
    )
    finish(graph)
    np.testing.assert_allclose(ours.data(), np.array(stock.data()) / 8, atol=1e-4)


@pytest.mark.parametrize(("threads", "most_items"), [(1, 100), (5, 100_000)])
def test_records_are_in_order_and_the_same_for_any_threads_and_call_sizes(threads, most_items):
    samples, sent = simulate(frames=40)
    runs = [[], []]
    for lines, options, limit in (runs[0], {}, 10**6), (runs[1], {"threads": threads}, most_items):
        sink = receiver(lines, **options)
        graph = play(samples, sink)
        for source in graph.sources:
            source.set_max_noutput_items(limit)
        finish(graph)
    records = list(map(json.loads, runs[1]))
    assert runs[0] == runs[1] and messages_of(records) == sent
    assert [r["seq"] for r in records] == list(range(len(sent)))
    assert [r["frame"] for r in records] == sorted(frame for frame, _ in sent)


def test_two_transmitters_compete_with_a_field_and_are_scored():
    transmitters = [
        rmaccess.transmitter(FMT, payloads=range(k, k + 20), per_frame=2, frames=10)
        for k in (0, 100)
    ]
    emulator = rmaccess.channel_emulator(FMT, 8, transmitters=2, background=rmaccess.Field(4000))
    lines, graph, score = [], gr.top_block(), rmaccess.score(report=False)
    sink = receiver(lines, antennas=8, threshold=1)
    for port, transmitter in enumerate(transmitters):
        graph.connect(transmitter, (emulator, port))
    connect_antennas(graph, emulator, sink, 8)
    graph.msg_connect(emulator, "sent", score, "sent")
    graph.msg_connect(sink, "frames", score, "decoded")
    finish(graph)
    assert messages_of(map(json.loads, lines)) >= {
        (k // 2, base + k) for k in range(20) for base in (0, 100)
    }
    assert (score.frames, score.total.records) == (10, len(lines))
    assert 450 < score.total.in_cell < 620 and score.total.lost < 0.01


def test_bad_pdus_are_refused_and_counted_and_the_queue_is_bounded(caplog):
    transmitter, sink = rmaccess.transmitter(FMT, frames=3, queue_size=2), blocks.vector_sink_c()
    floats = pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1]))
    bad = [pdu(b"abc"), pdu(b"\0\0\0\0\0"), pdu(b"\xff\0\0\0"), pmt.intern("text"), floats]
    for message in *bad, *(pdu(bytes([0, 0, 0, k])) for k in (1, 2, 3)):
        transmitter._post(pmt.intern("pdus"), message)
    graph = gr.top_block()
    graph.connect(transmitter, sink)
    finish(graph)
    assert (transmitter.sent, transmitter.refused, caplog.text.count("refused")) == (2, 6, 6)
    np.testing.assert_array_equal(
        sink.data(), np.hstack([transmit(FMT, k) for k in ([1], [2], [])])
    )


def test_a_radio_frame_never_exceeds_full_scale():
    pulse = int(np.argmax([np.abs(transmit(FMT, [k])).max() for k in range(200)]))
    transmitter = rmaccess.transmitter(
        FMT, payloads=[pulse] * 9, per_frame=8, frames=2, radio=True, timing="beacon"
    )
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(transmitter, sink)
    finish(graph)
    assert transmitter.limited == 1 and np.abs(sink.data()).max() == pytest.approx(0.9)


def test_timed_bursts_lie_on_the_grid_ahead_of_the_clock():
    started = time.monotonic()
    transmitter = rmaccess.transmitter(
        FMT,
        payloads=[1, 2, 3],
        frames=3,
        timing="clock",
        offset=7,
        lead=0.5,
        clock=lambda: 1.8e9 + time.monotonic() - started,
    )
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(transmitter, sink)
    finish(graph)
    tags = {str(tag.key): tag for tag in sink.tags()}
    seconds, fraction = pmt.to_python(tags["tx_time"].value)
    assert (
        seconds * 960_000 + round(fraction * 960_000)
    ) % 4736 == 7 and seconds + fraction >= 1.8e9 + 0.5
    assert [tags[key].offset for key in ("tx_time", "tx_sob", "tx_eob")] == [
        0,
        0,
        len(sink.data()) - 1,
    ]


def test_nan_costs_only_its_own_frame():
    samples, sent = simulate()
    samples[0, 5020], samples[1, 15010] = np.nan, np.inf
    lines = []
    sink = receiver(lines)
    finish(play(samples, sink))
    assert messages_of(map(json.loads, lines)) == {(k, p) for k, p in sent if k in (0, 2)}
    assert sink.decoder.stats()["invalid"] == 2


class Slow(Decoder):
    def __init__(self, error=None):
        super().__init__(FMT)
        self.efforts, self.error, self.engine = [], error, make_decoder(FMT)

    def detect(self, symbols, effort):
        if self.error:
            raise self.error
        self.efforts.append(effort)
        time.sleep(0.02)
        return self.engine.detect(symbols, effort)


def test_live_lowers_its_effort_then_drops_whole_frames_and_counts_them():
    samples, sent = simulate(frames=150, antennas=1)
    lines, slow = [], Slow()
    sink = receiver(lines, antennas=1, algorithm=slow, live=True, threads=1)
    finish(play(samples, sink))
    stats, found = sink.decoder.stats(), messages_of(map(json.loads, lines))
    assert stats["dropped"] > 0 and stats["frames"] + stats["dropped"] == 150
    assert stats["hurried"] > 0 and min(slow.efforts) < 1
    assert found <= sent and len({frame for frame, _ in found}) == stats["frames"]


@pytest.mark.parametrize("where", ["decoding", "callback", "front end"])
def test_an_error_ends_the_whole_flowgraph_with_a_message(where, caplog):
    options = {
        "decoding": {"algorithm": Slow(ZeroDivisionError("by zero"))},
        "callback": {"on_records": lambda lines: 1 / 0},
        "front end": {"timing": "clock"},
    }[where]
    sink = receiver([], **options)
    graph = play(simulate()[0], sink, repeat=True)
    graph.connect(blocks.null_source(1), blocks.throttle(1, 1e4), blocks.null_sink(1))  # never ends
    finish(graph)
    assert sink.error and f"stopped the flowgraph: {sink.error}" in caplog.text


def test_a_rate_that_cannot_be_right_is_refused_with_the_cause():
    stamp = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0))
    values = {"rx_time": stamp, "rx_rate": pmt.from_double(1e6)}
    tags = [gr.python_to_tag((0, pmt.intern(k), value, pmt.PMT_F)) for k, value in values.items()]
    sink = receiver([], sample_rate=960e3)
    finish(play(simulate()[0], sink, tags=tags))
    assert "1000000 Hz" in str(sink.error)
    with pytest.raises(ValueError, match="48000 Hz"):
        rmaccess.transmitter(FMT, sample_rate=48e3)


def test_clipping_is_counted():
    samples = np.zeros((2, 4736), np.complex64)
    samples[0, :5], samples[1, :2] = 1 + 1j, -0.995j
    sink = receiver([], full_scale=1)
    finish(play(samples, sink))
    assert sink.front_end.status()["clipped"] == 7


def test_stop_start_and_lock_unlock_go_on_and_free_the_socket():
    transmitter = rmaccess.transmitter(FMT, payloads=itertools.count())
    emulator = rmaccess.channel_emulator(FMT, 2, transmitters=[rmaccess.Device(fading=False)])
    lines, graph = [], gr.top_block()
    sink = receiver(lines, endpoint="tcp://127.0.0.1:*")
    graph.connect(transmitter, emulator)
    connect_antennas(graph, emulator, sink, 2)

    def await_more():
        count = len(lines)
        wait_until(lambda: len(lines) > count + 50)

    for _ in range(3):
        graph.start()
        await_more()
        graph.lock()
        graph.unlock()
        await_more()
        graph.stop()
        finish(graph, start=False)
        with zmq.Context() as context, context.socket(zmq.PUB) as probe:
            probe.bind(sink.decoder.endpoint)
    records = list(map(json.loads, lines))
    assert [record["seq"] for record in records] == list(range(len(lines)))
    for steps in np.diff([[r["frame"], int(r["payload"], 16)] for r in records], axis=0).T:
        # Only what GNU Radio's buffers held at each of the five breaks is lost.
        assert steps.min() == 1 and np.count_nonzero(steps > 1) <= 5 and steps.max() < 100


def test_a_rewound_source_decodes_again_after_a_restart():
    samples, sent = simulate()
    lines = []
    graph = play(samples[:, :-4000], sink := receiver(lines))
    finish(graph)
    for source in graph.sources:
        source.rewind()
    finish(graph)
    expected = {(k + base, payload) for k, payload in sent if k < 3 for base in (0, 4)}
    assert sink.error is None and messages_of(map(json.loads, lines)) == expected


@pytest.mark.parametrize(
    ("neighbours", "level"), [("", None), ("lora:level=20", 20), ("wideband", 20)]
)
def test_the_statistics_show_interference(neighbours, level):
    graph, fmt = gr.top_block(), rmaccess.Format()
    air = {
        "background": rmaccess.EqualSnr(10),
        "impairments": rmaccess.Impairments(neighbours=neighbours),
    }
    emulator = rmaccess.channel_emulator(fmt, transmitters=0, frames=20, **air)
    receiver = rmaccess.receiver(fmt, endpoint="")
    graph.connect(emulator, receiver)
    finish(graph)
    stats = receiver.decoder.stats()
    assert stats["disturbed"] == (20 if level else 0)
    assert stats["interference_db"] == (level and pytest.approx(level, abs=1.5))
