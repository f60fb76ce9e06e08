import numpy as np
import pytest
from scipy.special import j0

import rmaccess
from rmaccess import Channel, Device, DeviceList, EqualSnr, Field, Format, Impairments
from rmaccess.channel.metrics import score_pairs
from rmaccess.waveform.chirp import placed_sequences

FMT = Format()


def one(device, fmt=FMT, antennas=1, **options):
    return Channel(fmt, DeviceList([device]), antennas, noise=False, **options)


@pytest.mark.parametrize("antennas", [1, 16])
def test_the_closed_forms_match_simulation(antennas):
    field, fmt = Field(20_000, poisson=True), Format(m=3, p=1)
    truths = [Channel(fmt, field, antennas).trial(k)[1] for k in range(12)]
    outside = [np.sum(np.abs(sent.h[~sent.in_cell]) ** 2) for sent in truths]
    assert np.mean([s.in_cell.sum() for s in truths]) == pytest.approx(
        field.mean_in_cell(antennas), rel=0.06
    )
    assert np.mean(outside) == pytest.approx(field.out_of_cell_power(antennas), rel=0.06)
    assert len({len(sent) for sent in truths}) > 1


@pytest.mark.parametrize(
    ("delays", "oversample"), [("physical", 1), ("physical", 3), ("circle", 1)]
)
def test_the_symbols_are_the_sum_that_the_truth_describes(delays, oversample):
    fmt = Format(d=1, oversample=oversample)
    symbols, sent = Channel(fmt, EqualSnr(300, 0), 3, delays=delays, noise=False).trial()
    expected = np.zeros((fmt.symbols, 3, 64), complex)
    ramps = np.exp(-1j * np.outer(sent.delta, np.arange(64) - 32))
    for h, ramp, places, sequences in zip(
        sent.h, ramps, *placed_sequences(fmt, sent.chirps), strict=True
    ):
        expected[places] += h[:, None] * (sequences * ramp)[:, None]
    np.testing.assert_allclose(symbols, expected.transpose(1, 0, 2), atol=1e-4)
    assert np.ptp(sent.delta) == pytest.approx(
        0.94 if delays == "physical" else 2 * np.pi, rel=0.05
    )


def test_a_delay_and_an_offset_are_true_ones_in_time():
    channel = one(Device(payload=5, delay=80 / FMT.sample_rate, cfo_hz=700, h=[2j]))
    samples = np.hstack([channel.next_frame()[0] for _ in range(2)])[0]
    frame = rmaccess.transmit(FMT, [5])
    expected = (
        2j
        * np.roll(np.pad(frame, (0, 80)), 80)
        * np.exp(2j * np.pi * 700 / 960e3 * np.arange(4816))
    )
    np.testing.assert_allclose(samples[:4816], expected, atol=1e-4)


def test_a_stream_arrives_like_a_listed_device():
    device = Device(delay=3.3e-6, h=[1, -2j], cfo_hz=100)
    streamed = Channel(FMT, None, 2, transmitters=[device], noise=False)
    samples, sent = streamed.next_frame([0.5 * rmaccess.transmit(FMT, [9])], [[9]])
    listed, truth = one(Device(**{**vars(device), "payload": 9}), antennas=2).next_frame()
    np.testing.assert_allclose(samples, 0.5 * listed, atol=1e-5)
    np.testing.assert_allclose(sent.h, 0.5 * truth.h, atol=1e-5)


@pytest.mark.parametrize("oversample", [1, 4])
def test_the_noise_power_is_per_subcarrier(oversample):
    symbols, _ = Channel(Format(oversample=oversample), None, 8, noise_power=3).trial()
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(3, rel=0.03)


def test_a_seed_fixes_the_frames():
    frames = [
        Channel(FMT, Field(50), 2, seed=seed).trial(k)[0]
        for seed, k in [(1, 0), (1, 0), (1, 1), (2, 0)]
    ]
    assert [np.array_equal(frames[0], other) for other in frames[1:]] == [True, False, False]


def responses(impairments, trials=60):
    """One device's channel (trials, antennas, copies, N), and the symbols between its copies."""
    channel = one(Device(0, payload=3, delay=0), antennas=32, impairments=impairments)
    (places,), (sequences,) = placed_sequences(FMT, rmaccess.encode(FMT, [3]))
    seen = [channel.trial(k)[0][:, places] / sequences for k in range(trials)]
    return np.array(seen), abs(places[1] - places[0])


def test_multipath_has_the_frequency_correlation_of_its_taps():
    seen, _ = responses(Impairments(taps=[(4e-6, -6)]))
    expected = (1 + 10**-0.6 * np.exp(-2j * np.pi * 15e3 * 8 * 4e-6)) / (1 + 10**-0.6)
    assert np.mean(seen[..., 8:] * seen[..., :-8].conj()) == pytest.approx(expected, abs=0.06)


def test_doppler_has_clarkes_time_correlation():
    seen, gap = responses(Impairments(doppler_hz=150))
    expected = j0(2 * np.pi * 150 * gap * 74 / 960e3)
    assert np.mean(seen[:, :, 0] * seen[:, :, 1].conj()).real == pytest.approx(expected, abs=0.1)


def test_the_radios_offsets_move_a_tone_as_they_should():
    impairments = Impairments(timing_offset=7.3 / 960e3, clock_ppm=500, common_cfo_hz=1000)
    channel = Channel(
        FMT, None, 1, transmitters=[Device(delay=0, h=[1])], noise=False, impairments=impairments
    )
    tone = np.exp(0.9j * np.arange(3 * 4736))
    samples = np.hstack(
        [channel.next_frame([part])[0] for part in np.split(tone, 3)] + [channel.flush()]
    )[0]
    k = np.arange(len(samples))
    expected = np.exp(0.9j * (k / 1.0005 - 7.3) + 2j * np.pi * k / 960)
    assert len(samples) == pytest.approx(3 * 4736 * 1.0005 + 7.3, abs=1)
    np.testing.assert_allclose(samples[100:-100], expected[100:-100], atol=2e-3)


def test_the_converter_adds_dc_clips_and_quantises():
    impairments = Impairments(dc_db=0, clip_db=6.0206, adc_bits=3)
    samples, _ = Channel(FMT, None, 4, impairments=impairments).next_frame()
    np.testing.assert_allclose(np.unique(samples.view(np.float32)), np.arange(-4, 4) / 2, atol=1e-4)
    assert samples.mean() == pytest.approx(0.9, abs=0.1)


def test_the_four_metrics_count_what_their_definitions_say():
    sent = [("a", True), ("b", True), ("c", True), ("d", True), ("far", False)]
    result = score_pairs(
        sent, [("a", True), ("b", False), ("far", True), ("x", True), ("y", False)]
    )
    assert (result.lost, result.phantom, result.miss, result.false_alarm) == (
        2 / 4,
        2 / 5,
        3 / 4,
        2 / 3,
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channel(FMT, None, 65), "antennas"),
        (lambda: Channel(FMT, None, delays="none"), "delays"),
        (lambda: one(Device(h=[1, 2])), "one gain"),
        (lambda: one(Device(delay=-1e-6)), "delay"),
        (lambda: Impairments(adc_bits=8), "clip_db"),
        (lambda: Impairments(taps=[3]), "taps"),
        (lambda: Field(-1), "devices"),
    ],
)
def test_bad_settings_are_refused_by_name(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
