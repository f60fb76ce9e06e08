"""Decoding devices that keep their own time, on arrays."""

import json
from fractions import Fraction

import numpy as np
import pytest
from free_air import FOUR_BYTES, Sender, on_air, payloads, senders
from hypothesis import given, settings
from hypothesis import strategies as st

import rmaccess
from rmaccess import Device, DeviceList, EqualSnr, Format, Impairments, InputError
from rmaccess.decoders.pipeline import Decoded
from rmaccess.receiving.free_outlet import FreeOutlet
from rmaccess.timing.stream import FrameStream
from rmaccess.waveform.chirp import placed_sequences
from rmaccess.waveform.stretches import stretches_of

STEP = stretches_of(FOUR_BYTES).seconds


def decode(samples, fmt=FOUR_BYTES, name="auto", **options):
    return rmaccess.make_decoder(fmt, name, timing="free", **options).decode(samples)


def emulate(fmt, population, antennas, frames, **flaws):
    channel = rmaccess.Channel(
        fmt, population, antennas, timing="free", impairments=Impairments(**flaws)
    )
    parts, sent = zip(*(channel.next_frame() for _ in range(frames)), strict=True)
    return np.hstack([*parts, channel.flush()]), rmaccess.Messages.join(sent)


@pytest.mark.parametrize("antennas", [1, 2, 16])
def test_a_record_has_its_devices_time_frequency_and_gains(antennas):
    sent = sorted(senders(FOUR_BYTES, 12, 0.03, antennas, 25), key=lambda sender: sender.time)
    found = decode(on_air(FOUR_BYTES, sent, 0.03, antennas))
    assert found.payloads == [sender.payload for sender in sent]
    assert found.time == pytest.approx([sender.time for sender in sent], abs=1.5e-7)
    assert found.cfo_hz == pytest.approx([sender.cfo_hz for sender in sent], abs=80)
    assert found.snr_db == pytest.approx(25, abs=0.4)
    middles = found.time + (found.chirps.slot[:, 0] * 148 + 20 + 64) / FOUR_BYTES.sample_rate
    h = [s.h * np.exp(2j * np.pi * s.cfo_hz * t) for s, t in zip(sent, middles, strict=True)]
    assert np.abs(found.h / h - 1).max() < 0.1
    assert (
        not found.delta.any() and not np.median(found.delay_spread) and found.p_wrong.max() < 1e-6
    )


@pytest.mark.parametrize(
    "rate, antennas, snr_db",
    [(6000, 1, (5, 20)), (12_000, 2, (5, 20)), (2000, 2, (0, 45)), (300, 1, 3)],
)
def test_a_crowd_is_decoded(rate, antennas, snr_db):
    sent = senders(FOUR_BYTES, round(rate * 0.04), 0.04, antennas, snr_db)
    found = decode(on_air(FOUR_BYTES, sent, 0.04, antennas)).payloads
    assert set(found) <= set(payloads(sent)) and len(set(found)) == len(found) >= 0.98 * len(sent)


@pytest.mark.parametrize(
    "fmt",
    [
        Format(crc=16, oversample=2),
        Format(crc=24, copies=1, oversample=3),
        Format(d=1, parity=(0, 8), crc=8, cp=0, oversample=2),
        Format(m=5, p=5, d=2, oversample=2),
        Format(m=9, p=4, crc=16, oversample=2),
        Format.for_bytes(16, spacing=1875, oversample=2),
        Format.for_bytes(48, oversample=4),
    ],
    ids=repr,
)
@pytest.mark.parametrize("noise", [0, 1])
def test_other_formats(fmt, noise):
    sent = senders(fmt, 4, 2 * fmt.frame_seconds, snr_db=20)
    samples = on_air(fmt, sent, 2 * fmt.frame_seconds, noise=noise)
    assert sorted(decode(samples, fmt).payloads) == payloads(sent)


def test_devices_that_share_a_start_and_a_crystal_are_told_apart():
    sent = [s._replace(time=0.001, ppm=7) for s in senders(FOUR_BYTES, 20, 1, snr_db=(10, 25))]
    assert sorted(decode(on_air(FOUR_BYTES, sent, 0.002)).payloads) == payloads(sent)


def test_the_search_is_as_wide_as_asked():
    sent = [Sender(k, 0.004 * k, ppm, [10]) for k, ppm in enumerate([-100, -21.8, 21.8, 100])]
    samples = on_air(FOUR_BYTES, sent, 0.02)
    assert decode(samples).payloads == [1, 2]
    assert decode(samples, max_cfo_hz=92e3).payloads == [0, 1, 2, 3]


def test_a_known_device_guides_the_search_for_chirps_too_weak_to_find():
    fmt = Format.for_bytes(16, oversample=2)
    fade = np.interp(np.arange(80_000), [0, fmt.frame_samples], [1, 0.3])  # from 6 dB to -4
    parts = [on_air(fmt, [s], 0.003, noise=0)[:, :80_000] for s in senders(fmt, 16, 1e-3, snr_db=6)]
    samples = np.hstack([part * fade for part in parts])
    found = decode(samples + on_air(fmt, [], 0.7)[:, : samples.shape[1]], fmt)
    assert len(found) >= 11  # the blind search alone finishes a third of them


def test_long_messages_over_fading_multipath():
    fmt = Format.for_bytes(16, oversample=2)
    samples, sent = emulate(fmt, EqualSnr(10, 15), 2, 3, profile="EVA", doppler_hz=30)
    found = decode(samples, fmt)
    assert set(found.payloads) <= set(sent.payloads) and len(found) >= 29
    assert (
        0.15e-6 < np.median(found.delay_spread) < 0.6e-6 and 10 < np.median(found.doppler_hz) < 90
    )


@pytest.mark.parametrize("kind", ["lora", "fsk", "ook", "impulses"])
def test_an_interferer_is_removed_and_gives_no_record(kind):
    crowd = DeviceList([Device(12, fading=False)] * 10)
    samples, sent = emulate(FOUR_BYTES, crowd, 1, 4, neighbours=kind, dc_db=30)
    found = decode(samples).payloads
    assert set(found) <= set(sent.payloads) and len(found) >= 38
    fewest_checks = Format(crc=16, oversample=2)
    assert not decode(emulate(fewest_checks, None, 1, 16, neighbours=kind)[0], fewest_checks)


def test_another_format_passes_no_check_by_luck():
    """Each of these chirps has a chance in 1,000 of passing."""
    fmt, other = Format(crc=16, copies=1, oversample=2), Format(copies=1, oversample=2)
    assert not decode(on_air(other, senders(other, 3000, 0.6), 0.6), fmt, "fast")


def test_one_noisy_antenna_and_one_dead_one_cost_nothing():
    sent = senders(FOUR_BYTES, 20, 0.02, 3, 6)
    samples = on_air(FOUR_BYTES, sent, 0.02, 3)
    samples[1], samples[2] = 0, samples[2] + 30 * on_air(FOUR_BYTES, [], 0.02, seed=1)[0]
    assert sorted(decode(samples * 1e-9).payloads) == payloads(sent)


def test_a_message_on_the_edge_of_two_stretches_comes_once_and_its_repeat_again():
    end = STEP - FOUR_BYTES.frame_seconds
    sent = [Sender(k, end + (k - 4) * 2e-5, 5 * k - 20, [10]) for k in range(9)]
    sent.append(sent[4]._replace(time=end + 3e-4))
    assert decode(on_air(FOUR_BYTES, sent, STEP)).payloads == [*range(9), 4]


def streamed(samples, sizes, gap=None):
    """The records of a stream that comes in pieces of those sizes, less the samples in `gap`."""
    stream, lines = FrameStream(FOUR_BYTES, 1, "free"), []
    decoder = rmaccess.make_decoder(FOUR_BYTES, "fast", timing="free")
    outlet = FreeOutlet(FOUR_BYTES, on_records=lines.extend)

    def feed(first, stop):
        while True:
            taken, frames = stream.push(samples, first, stop)
            if not frames:
                return
            first += taken
            outlet.deliver(Decoded(frames.stamps, decoder._decode_batch([frames.symbols], 1), 1))

    edges = sorted({0, samples.shape[1], *sizes, *(gap or ())})
    stream.stamp(Fraction(0))
    for first, stop in zip(edges, edges[1:], strict=False):
        if gap and first == gap[1]:
            stream.stamp(first / Fraction(FOUR_BYTES.sample_rate))
        if not (gap and gap[0] <= first < gap[1]):
            feed(first, stop)
    stream.framer.hurry(True)
    feed(0, 0)
    return lines, stream


@pytest.fixture(scope="module")
def traffic():
    sent = senders(FOUR_BYTES, 120, 0.4, snr_db=(10, 30))
    samples = on_air(FOUR_BYTES, sent, 0.4)
    return sent, samples, streamed(samples, [])[0]


@settings(max_examples=4)
@given(st.lists(st.integers(0, 780_000), min_size=3, max_size=40))
def test_the_records_are_the_same_for_any_chunks(traffic, sizes):
    sent, samples, whole = traffic
    lines, stream = streamed(samples, sizes)
    assert lines == whole and len(lines) == len(sent)
    assert stream.framer.window.end - stream.framer.window.start < stretches_of(FOUR_BYTES).length


@pytest.mark.parametrize(
    "gap", [(100_000, 100_001), (140_000, 160_000), (153_000, 330_000), (20_000, 700_000)]
)
def test_a_gap_costs_only_the_messages_that_it_touches(traffic, gap):

    sent, samples, _ = traffic
    lines, stream = streamed(samples, [], gap)
    times = {int(record["payload"], 16): record["time"] for record in map(json.loads, lines)}
    first, stop = np.array(gap) / FOUR_BYTES.sample_rate
    assert len(times) == len(lines) and stream.overflows == 1
    for sender in sent:
        if not first - FOUR_BYTES.frame_seconds < sender.time < stop or sender.payload in times:
            assert times.pop(sender.payload) == pytest.approx(sender.time, abs=3e-7)
    assert not times


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: decode([0], Format.for_bytes(2, oversample=2)), "has 8: use --bytes 4.*--crc 16"),
        (lambda: decode([0], Format.for_bytes(4)), "twice oversampling"),
        (lambda: decode([0], Format(crc=16, synchronous=True, oversample=2)), "not synchronous"),
        (lambda: decode([0], name="paper"), "not 'paper'"),
        (lambda: decode([0], max_cfo_hz=1e6), "max_cfo_hz.*at most 360000"),
        (lambda: decode(np.zeros((1, 128, 64))), "takes samples"),
        (lambda: rmaccess.make_decoder(FOUR_BYTES, max_cfo_hz=1), "only to --timing free"),
        (lambda: rmaccess.Channel(FOUR_BYTES, timing="free", delays="circle"), "circle"),
    ],
)
def test_what_cannot_work_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("value", [0, np.nan, 3e38, 1e-44])
def test_samples_with_nothing_in_them_give_nothing(value):
    assert not decode(np.full((2, 5000), value)) and not decode(np.zeros((1, 0)))


def test_the_emulator_agrees_with_the_formula():
    h, fmt = [1 + 2j], FOUR_BYTES
    device = Device(payload=77, h=h, ppm=-19)
    channel = rmaccess.Channel(fmt, DeviceList([device]), timing="free", noise=False)
    samples, sent = channel.trial()
    plain = on_air(fmt, [Sender(77, sent.time[0], -19, h)], fmt.frame_seconds, noise=0)
    assert np.abs(samples - plain[:, : samples.shape[1]]).max() < 0.02
    found = decode(samples)
    assert found.h == pytest.approx(sent.h, abs=0.1) and sent.cfo_hz == pytest.approx(-19 * 915)


def test_the_emulators_starts_and_crystals_are_uniform_and_shared_by_access_points():
    from scipy.stats import kstest

    cells = rmaccess.Cells(FOUR_BYTES, rmaccess.Field(300), [[0, 0], [50, 0]], timing="free")
    first, second = (channel.trial()[1] for channel in cells.channels)
    assert kstest(first.time / FOUR_BYTES.frame_seconds, "uniform").pvalue > 0.01
    assert kstest(first.cfo_hz / (2 * 20 * 915) + 0.5, "uniform").pvalue > 0.01
    assert first.time == pytest.approx(second.time, abs=1e-5) and all(first.cfo_hz == second.cfo_hz)


def test_a_chirp_without_its_copy_needs_more_than_the_fewest_checks():
    """Interferers leave such chirps, and one in 1,000 passes a 16-bit CRC at some start."""
    found = {}
    for fmt in Format(crc=16, oversample=2), FOUR_BYTES:
        (sender,) = sent = senders(fmt, 1, 0.001, snr_db=15, seed=1)
        whole, noise = on_air(fmt, sent, 0.001), on_air(fmt, [], 0.001)
        places = placed_sequences(fmt, rmaccess.encode(fmt, [sender.payload]))[0][0]
        symbol = (np.arange(whole.shape[1]) - sender.time * fmt.sample_rate) // fmt.symbol_samples
        halved = np.where(np.isin(symbol, np.sort(places)[1::2]), noise, whole)
        assert decode(whole, fmt).payloads == [sender.payload]
        found[fmt.message_bits] = decode(halved, fmt).payloads == [sender.payload]
    assert [*found.values()] == [False, True]
