"""Frames of many devices as an antenna array receives them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..support.checks import real_number, whole_number
from ..support.errors import InputError
from ..waveform.chirp import placed_sequences
from ..waveform.encoder import encode, payload_value, random_payloads
from ..waveform.format import MAX_ANTENNAS, Format
from ..waveform.messages import Messages, mean_power
from ..waveform.ofdm import demodulate, wrap
from .emissions import Emitter
from .impairments import Impairments
from .neighbours import as_neighbours
from .populations import Device, DeviceList, Draw, Population
from .propagation import Path, add_stream, add_symbols
from .radio import Radio
from .transmitters import draw_transmitters, filter_poles

DELAY_MODELS = ("physical", "circle")
_PAPER_MAX_DELAY = 0.15  # of a symbol: 10 microseconds at 15 kHz
_DOPPLER_RAYS = 6
_RADIO_SEEDS, _NEIGHBOUR_SEEDS = 3, 4  # 0 to 2 are the devices, the paths and the noise


class Channel:
    """A seeded channel from a population of devices to `antennas` antennas.

    delays: "physical" are true delays, uniform up to `max_delay` seconds (by default 0.15 of a
        symbol, or the prefix if that is shorter). "circle" are phase ramps, delta uniform on the
        whole circle. A synchronous format has none.
    noise_power: per subcarrier and antenna; every SNR refers to it.  noise: false leaves it out.
    transmitters: a Device for each stream that `next_frame` will be given.
    lead: samples before each frame in which the population is silent, as for a beacon.

    `population` may be replaced between frames.
    """

    _neighbours: Sequence[Emitter] = ()  # for channels that were pickled without any

    def __init__(
        self,
        fmt: Format,
        population: Population | None = None,
        antennas: int = 1,
        *,
        delays: str = "physical",
        max_delay: float | None = None,
        noise_power: float = 1.0,
        noise: bool = True,
        impairments: Impairments | None = None,
        transmitters: Sequence[Device] = (),
        lead: int = 0,
        seed: int = 0,
    ) -> None:
        if delays not in DELAY_MODELS:
            raise InputError(f"delays must be one of {', '.join(DELAY_MODELS)}, not {delays!r}")
        if max_delay is None:
            max_delay = min(_PAPER_MAX_DELAY, fmt.cp / fmt.subcarriers) / fmt.spacing
        self.fmt = fmt
        self.population = population
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        self.noise_power = real_number("noise_power", noise_power, 1e-30, 1e12)
        self._circle = delays == "circle"
        self._max_delay = real_number("max_delay", max_delay, 0, fmt.frame_seconds)
        self._noise = noise
        self._impairments = impairments or Impairments()
        self._transmitters = tuple(transmitters)
        self._lead = whole_number("lead", lead, 0)
        self._seed = whole_number("seed", seed, 0)
        self._frames = 0
        self._spill = np.zeros((self.antennas, 0), np.complex64)
        self._radio = self._new_radio()
        filter_poles(fmt, self._impairments)  # so that a bad cutoff fails now
        self._neighbours = [
            Emitter(fmt, neighbour, self.antennas, [self._seed, number, _NEIGHBOUR_SEEDS])
            for number, neighbour in enumerate(as_neighbours(self._impairments.neighbours))
        ]
        listed = population.devices if isinstance(population, DeviceList) else ()
        for device in (*self._transmitters, *listed):
            self._check_device(device)

    def trial(self, index: int = 0) -> tuple[np.ndarray, Messages]:
        """Frame `index` on its own: its symbols (antennas, symbols, N), and what was sent."""
        air, sent = self._propagate(index, (), ())
        radio, end = self._new_radio(), self._lead + self.fmt.frame_samples
        if self._impairments.clock_ppm < 0:  # a slow clock gives fewer samples
            air = np.pad(air, ((0, 0), (0, end // 64 + 1)))
        samples = np.hstack([radio.receive(air), radio.flush()])[:, self._lead : end]
        return demodulate(self.fmt, samples), sent

    def next_frame(
        self, streams: Sequence[np.ndarray] = (), payloads: Sequence[Sequence[int]] = ()
    ) -> tuple[np.ndarray, Messages]:
        """The stream's next samples (antennas, lead + frame_samples), and what was sent.

        streams: each transmitter's lead + frame_samples samples.  payloads: what each carries.
        A timing or clock offset makes the number of samples vary; `flush` gives the last ones.
        """
        period = self._lead + self.fmt.frame_samples
        if [len(stream) for stream in streams] != [period] * len(self._transmitters):
            raise InputError(f"expected {len(self._transmitters)} streams of {period} samples")
        air, sent = self._propagate(self._frames, streams, payloads)
        self._frames += 1
        air = np.pad(air, ((0, 0), (0, max(0, self._spill.shape[1] - air.shape[1]))))
        air[:, : self._spill.shape[1]] += self._spill
        self._spill = air[:, period:]
        return self._radio.receive(air[:, :period]), sent

    def flush(self) -> np.ndarray:
        """The samples (antennas, n) that a timing or clock offset still holds back."""
        return self._radio.flush()

    def _follow(self, other: Channel) -> None:
        """Go on from here with another channel's settings, but for its timing and clock offsets."""
        kept = {name: getattr(self._impairments, name) for name in ("timing_offset", "clock_ppm")}
        self._impairments = replace(other._impairments, **kept)
        self._transmitters, self._neighbours = other._transmitters, other._neighbours
        self.noise_power = other.noise_power
        self._radio.adjust(self._impairments, self.noise_power)

    def _new_radio(self) -> Radio:
        return Radio(self._impairments, self.fmt.sample_rate, self.antennas, self.noise_power)

    def _check_device(self, device: Device) -> None:
        if device.h is not None and np.shape(device.h) != (self.antennas,):
            raise InputError(
                f"a device's h must have one gain for each of {self.antennas} antennas"
            )
        if device.delay is not None and not self._circle:
            real_number("a physical delay in seconds", device.delay, 0, self.fmt.frame_seconds)
        if device.payload is not None:
            payload_value(self.fmt, device.payload)

    def _propagate(
        self, index: int, streams: Sequence[np.ndarray], carried: Sequence[Sequence[int]]
    ) -> tuple[np.ndarray, Messages]:
        """One frame at the antennas, with the tail that delays push past its end."""
        fmt, lead, own = self.fmt, self._lead, len(streams)
        # Separate generators keep a frame's devices and noise the same under any impairment.
        device_rng, path_rng, noise_rng = (
            np.random.default_rng([self._seed, index, part]) for part in range(3)
        )
        draw = DeviceList(self._transmitters[:own], self.population).draw(device_rng)
        direct = self._direct_path(draw, device_rng)
        paths = self._scatter(direct, draw, path_rng)
        background = random_payloads(fmt, len(draw.snr) - own, device_rng)
        for row, device in enumerate(draw.fixed[own:]):
            if device.payload is not None:
                background[row] = payload_value(fmt, device.payload)
        payloads = [payload for stream in carried for payload in stream] + background
        senders = np.append(
            np.repeat(np.arange(len(carried)), [len(stream) for stream in carried]),
            np.arange(own, len(draw.snr)),
        ).astype(int)
        chirps = encode(fmt, payloads)
        positions, sequences = placed_sequences(fmt, chirps)

        streamed = len(payloads) - len(background)
        air = self._superpose(index, paths, streams, positions[streamed:], sequences[streamed:])
        self._add_noise_and_neighbours(index, air[:, : lead + fmt.frame_samples], noise_rng)

        h = self._gain_at([path.take(senders) for path in paths], positions[:, 0])
        if streamed:  # h includes the amplitude that the stream gave the chirp
            symbols = demodulate(fmt, np.asarray(streams)[:, lead:])
            seen = symbols[senders[:streamed], positions[:streamed, 0]]
            h[:streamed] *= (seen * sequences[:streamed, 0].conj()).mean(axis=1, keepdims=True)
        in_cell = mean_power(h) > (self.noise_power if draw.has_cell_edge else -1)
        in_cell[senders < len(draw.fixed)] = True
        delta = wrap(2 * np.pi * fmt.spacing * (direct.delay + direct.cyclic_delay))
        no_confidence = np.full(len(payloads), np.nan)
        return air, Messages(
            payloads, chirps, h, delta[senders], direct.cfo_hz[senders], in_cell, no_confidence,
            self.noise_power,
        )  # fmt: skip

    def _superpose(
        self,
        index: int,
        paths: list[Path],
        streams: Sequence[np.ndarray],
        positions: np.ndarray,
        sequences: np.ndarray,
    ) -> np.ndarray:
        """The streams, which have the paths' first rows, and the other devices' symbols."""
        fmt, lead, others = self.fmt, self._lead, slice(len(streams), None)
        rng = np.random.default_rng([self._seed, index, _RADIO_SEEDS])
        radios = draw_transmitters(fmt, self._impairments, len(paths[0].h), rng)
        tail = math.ceil(max(path.delay.max(initial=0) for path in paths) * fmt.sample_rate)
        length = lead + fmt.frame_samples + tail + (radios.tail if radios else 0)
        air = np.zeros((self.antennas, length), np.complex64)
        for path in paths:
            theirs = radios and radios.take(others)
            add_symbols(fmt, air[:, lead:], path.take(others), positions, sequences, theirs)
            for row, stream in enumerate(streams):
                one = slice(row, row + 1)
                add_stream(fmt, air, path.take(one), stream, lead, radios and radios.take(one))
        return air

    def _add_noise_and_neighbours(
        self, index: int, air: np.ndarray, rng: np.random.Generator
    ) -> None:
        if self._noise:
            air += math.sqrt(self.noise_power * self.fmt.oversample) * _rayleigh(rng, *air.shape)
        for neighbour in self._neighbours:
            air += math.sqrt(self.noise_power) * neighbour.samples(
                index * air.shape[1], air.shape[1]
            )

    def _direct_path(self, draw: Draw, rng: np.random.Generator) -> Path:
        count, amplitude = len(draw.snr), np.sqrt(draw.snr * self.noise_power)
        h = amplitude[:, None] * _rayleigh(rng, count, self.antennas)
        low, high = (-0.5, 0.5) if self._circle else (0, self._max_delay * self.fmt.spacing)
        delay = rng.uniform(low, high, count) / self.fmt.spacing * (not self.fmt.synchronous)
        cfo_hz = rng.uniform(-1, 1, count) * self._impairments.cfo_hz
        for row, device in enumerate(draw.fixed):
            if device.h is not None:
                h[row] = device.h
            elif not device.fading:
                h[row] = amplitude[row] * np.exp(1j * np.angle(h[row]))
            if device.delay is not None:
                delay[row] = device.delay
            if device.cfo_hz is not None:
                cfo_hz[row] = device.cfo_hz
        none = np.zeros(count)
        return Path(h, cfo_hz, none, delay) if self._circle else Path(h, cfo_hz, delay, none)

    def _scatter(self, direct: Path, draw: Draw, rng: np.random.Generator) -> list[Path]:
        """The direct path and the later taps, each split into rays if there is Doppler."""
        taps, doppler_hz = self._impairments.later_paths, self._impairments.doppler_hz
        share = 1 / math.sqrt(1 + sum(10 ** (gain / 10) for _, gain in taps))
        mean_amplitude = share * np.sqrt(draw.snr * self.noise_power)[:, None]
        for row, device in enumerate(draw.fixed):
            if device.h is not None:
                mean_amplitude[row] = share * np.sqrt(mean_power(direct.h[row]))
        paths = []
        for tap, (late, gain_db) in enumerate([(0.0, 0.0), *taps]):
            amplitude = mean_amplitude * 10 ** (gain_db / 20)
            h = amplitude * _rayleigh(rng, *direct.h.shape) if tap else direct.h * share
            path = direct._replace(h=h, delay=direct.delay + late)
            if not doppler_hz:
                paths.append(path)
                continue
            # Independent Gaussian rays, conditioned on their sum at the frame's start being h.
            rays = amplitude * _rayleigh(rng, _DOPPLER_RAYS, *h.shape) / math.sqrt(_DOPPLER_RAYS)
            rays += (h - rays.sum(axis=0)) / _DOPPLER_RAYS
            shifts = doppler_hz * np.cos(rng.uniform(0, np.pi, rays.shape[:2]))
            paths += [
                path._replace(h=ray, cfo_hz=path.cfo_hz + shift)
                for ray, shift in zip(rays, shifts, strict=True)
            ]
        return paths

    def _gain_at(self, paths: list[Path], position: np.ndarray) -> np.ndarray:
        """All paths together, at the band's centre in the middle of the symbols at `position`."""
        fmt = self.fmt
        middle = (position + 1) * fmt.symbol_samples - (fmt.subcarriers * fmt.oversample + 1) / 2
        turn = 2j * np.pi * middle / fmt.sample_rate
        return np.sum([path.h * np.exp(turn * path.cfo_hz)[:, None] for path in paths], axis=0)


def _rayleigh(rng: np.random.Generator, *shape: int) -> np.ndarray:
    parts = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]
