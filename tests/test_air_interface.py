import json
import re

import numpy as np
import pytest
from helpers import PAPER_CASES, ROOT, formats
from hypothesis import given, settings
from hypothesis import strategies as st

import rmaccess
from rmaccess import Format
from rmaccess.timing.bursts import PEAK, safe_amplitude
from rmaccess.waveform.bits import fixed_bits, from_bits
from rmaccess.waveform.chirp import placed_symbols
from rmaccess.waveform.crc import crc
from rmaccess.waveform.scrambler import scramble


def by_definition(P, b):
    m = len(b)
    a = np.arange(1 << m)[:, None] >> np.arange(m)[::-1] & 1
    return 1j ** ((2 * a @ b + np.einsum("ni,ij,nj->n", a, P, a)) % 4)


def test_chirps_equal_the_independent_vectors(vectors):
    rows = [json.loads(line) for line in (vectors / "chirps.jsonl").read_text().splitlines()]
    assert rows
    for row in rows:
        expected = 1j ** np.array(row["quarter_turns"])
        np.testing.assert_allclose(rmaccess.chirp_sequence(row["P"], row["b"]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("bits", "samples"), [(30, 4736), (48, 9472), (93, 18944), (121, 18944), (67, 4096)]
)
def test_the_papers_cases_have_its_sizes(bits, samples):
    assert (PAPER_CASES[bits].payload_bits, PAPER_CASES[bits].frame_samples) == (bits, samples)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"m": 2}, "m must"),
        ({"m": 6.5}, "m must"),
        ({"p": 11}, "p must"),
        ({"p": 0}, "copies"),
        ({"d": 1, "parity": [3, 3]}, "first"),
        ({"d": 1, "parity": [0]}, "each of the 2"),
        ({"d": 1, "parity": [0, 31]}, "parity must"),
        ({"cp": 65}, "cp must"),
        ({"crc": 7}, "crc"),
        ({"spacing": float("nan")}, "spacing"),
        ({"oversample": 0}, "oversample"),
        ({"m": 3, "p": 1, "crc": 8}, "leaves none"),
        ({"synchronous": "no"}, "synchronous"),
    ],
)
def test_a_bad_format_is_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        Format(**options)


@pytest.mark.parametrize("payload", [1 << 30, -1, b"\x00", b"\xff\xff\xff\xff", "12", 1.5])
def test_a_payload_is_never_cut_short(payload):
    with pytest.raises(ValueError, match="payload"):
        rmaccess.encode(Format(), [payload])


@settings(max_examples=40)
@given(formats(most_samples=1 << 11), st.data())
def test_a_frame_is_the_documented_sum_of_tones(fmt, data):
    payload = data.draw(st.integers(0, 2**fmt.payload_bits - 1))
    chirps, N = rmaccess.encode(fmt, [payload]), fmt.subcarriers
    assert rmaccess.read_payloads(fmt, chirps) == [payload]
    t = np.arange(-fmt.cp * fmt.oversample, N * fmt.oversample)[:: max(1, N // 64)]
    tones = np.exp(2j * np.pi * np.outer(t, np.arange(N) - N / 2) / (N * fmt.oversample)) / N**0.5
    expected = np.zeros((fmt.sub_blocks, fmt.slots, len(t)), complex)
    for block, (slot, P, b) in enumerate(zip(*(part[0] for part in chirps), strict=True)):
        P, b = P.astype(int), b.astype(int)
        assert fmt.synchronous or P[-1, -1] == b[-1] == 0
        expected[block, slot] = tones @ by_definition(P, b)
        if fmt.copies == 2:
            assert P[0, 0] == 0
            v = int("".join(map(str, P[np.triu_indices(fmt.m, 1)])), 2)
            P[0, 0] = 1
            expected[block, slot ^ (1 + v % (fmt.slots - 1))] = tones @ by_definition(P, b)
    frame = rmaccess.transmit(fmt, [payload]).reshape(fmt.sub_blocks, fmt.slots, -1)
    np.testing.assert_allclose(frame[..., :: max(1, N // 64)], expected, atol=1e-4)


def test_counted_ids_spread_over_the_slots_like_random_payloads():
    fmt = Format()
    chirps = rmaccess.encode(fmt, range(100))
    counts = np.bincount(placed_symbols(fmt, chirps).ravel(), minlength=64)
    assert np.sum((counts - 200 / 64) ** 2 / (200 / 64)) < 103  # chi-squared, 63 degrees, 0.1 %
    assert len({P.tobytes() for P in chirps.P}) == 100


@pytest.mark.parametrize("width", [1, 6, 7, 12])
def test_the_scrambler_is_a_bijection(width):
    assert sorted(scramble(range(1 << width), width)) == list(range(1 << width))


def test_the_generator_and_crcs_give_their_published_check_values():
    assert from_bits(fixed_bits(0, 64)[None]) == [0xE220A8397B1DCDAF]
    assert [crc(b"123456789", width) for width in (8, 16, 24)] == [0xF4, 0x29B1, 0x21CF02]


@pytest.mark.parametrize("fmt", [Format(d=2), Format(crc=16)])
def test_a_wrong_bit_fails_the_parity_or_crc(fmt):
    chirps = rmaccess.encode(fmt, range(50))
    chirps.P[:, -1, 1, 1] ^= 1
    assert rmaccess.read_payloads(fmt, chirps) == [None] * 50


def test_the_manuals_test_vectors_are_right():
    text = (ROOT / "docs" / "air-interface.md").read_text()
    rows = re.findall(r"^\| `(.*?)` \| `(\w+)` \| `(\w+)` \| (.*) \|$", text, re.MULTILINE)
    assert len(rows) >= 5
    for options, payload, scrambled, words in rows:
        fmt = Format(**{key: int(value) for key, value in re.findall(r"(\w+)=(\d+)", options)})
        message = int(payload, 16) << fmt.crc
        message |= crc(bytes.fromhex(payload), fmt.crc) if fmt.crc else 0
        assert scramble([message], fmt.message_bits) == [int(scrambled, 16)]
        bits = rmaccess.chirp.chirps_to_words(fmt, rmaccess.encode(fmt, [bytes.fromhex(payload)]))
        assert from_bits(bits[0]) == [int(word, 16) for word in re.findall(r"\w+", words)]


@pytest.mark.parametrize("m", [3, 6, 9])
def test_the_back_off_holds_even_the_single_pulse_chirp(m):
    fmt = Format(m=m, oversample=8)
    pulse = rmaccess.modulate(fmt, rmaccess.chirp_sequence(np.zeros((1, m, m)), np.zeros((1, m))))
    assert np.abs(pulse).max() * safe_amplitude(fmt) == pytest.approx(PEAK, rel=1e-5)
