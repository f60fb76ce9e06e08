"""The Channel Emulator block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import gr

from rmaccess import (
    Channel,
    Device,
    EqualSnr,
    Field,
    Format,
    Impairments,
    InputError,
    Measured,
    Messages,
)
from rmaccess.channel import Population
from rmaccess.support.checks import whole_number
from rmaccess.timing.beacon import beacon_samples

from ._guard import WORK_DONE, GuardedBlock, guarded, log
from ._input_frames import FrameAligner, InputFrames
from ._stall_watch import StallWatch
from ._streams import RX_TIME_TAG, Outbox, to_time_stamp
from ._summaries import to_summary


class channel_emulator(GuardedBlock):
    """One stream per transmitter in, one per antenna out, with delay, fading and noise.

    transmitters: a Device for each input, or how many inputs there are; none makes it a source.
    background: the other devices, such as Field(8000) or Measured.load(path); see `set_background`.
    frames: how many to give before finishing; 0 for no end.
    beacon: a transmitter sends beacons, which the background devices leave room for.
    on_sent: called with each frame's number and `Messages`.
    Other arguments (delays, noise_power, impairments, seed, ...) go to `rmaccess.Channel`.
    Under its free timing, each input's frames get its random starts in place of their own.

    The message port `sent` gives a summary of every frame. Like a radio, it tags the first sample
    after each start with `rx_time`.
    """

    def __init__(
        self,
        fmt: Format,
        antennas: int = 1,
        *,
        transmitters: int | Sequence[Device] = 1,
        background: Population | None = None,
        frames: int = 0,
        beacon: bool = False,
        on_sent: Callable[[int, Messages], None] | None = None,
        **channel_options: Any,
    ) -> None:
        lead = beacon_samples(fmt) if beacon else 0
        if not isinstance(transmitters, Sequence):
            transmitters = [Device()] * whole_number("transmitters", transmitters, 0)
        self._options = {"transmitters": transmitters, "lead": lead, **channel_options}
        self._channel = self._wanted = Channel(fmt, background, antennas, **self._options)
        self._followed = self._wanted
        super().__init__(
            "rmaccess_channel_emulator",
            in_sig=[np.complex64] * len(transmitters),
            out_sig=[np.complex64] * self._channel.antennas,
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if transmitters:
            # Sizes the buffers before it for two frames, so that a stream may also go around it.
            self.set_relative_rate(1, lead + fmt.frame_samples)
        self.add_output_ports("sent")
        self._fmt, self._on_sent = fmt, on_sent
        self._frames = whole_number("frames", frames, 0)
        gathering = FrameAligner if self._channel._is_free else InputFrames
        self._inputs = gathering(self, fmt, len(transmitters), lead)
        self._outbox = Outbox(self)
        self._frame = self._position = 0
        self._is_stamped = False
        self._stall_watch = StallWatch(lambda: (self._frame, self._inputs.filled))

    @property
    def background(self) -> Population | None:
        return self._channel.population

    def set_background(self, background: Population | None) -> None:
        """Change the background devices from the next frame on."""
        self._channel.population = background

    def set_transmitters(self, transmitters: Sequence[Device]) -> None:
        """A Device for each input. Like the other setters, it acts from the next frame on."""
        if len(transmitters) != len(self._inputs.payloads):
            raise InputError(
                f"the emulator has {len(self._inputs.payloads)} inputs, and needs a Device for each"
            )
        self._change(transmitters=transmitters)

    def set_noise_power(self, noise_power: float) -> None:
        self._change(noise_power=noise_power)

    def set_impairments(self, impairments: Impairments) -> None:
        """All but `timing_offset` and `clock_ppm`, which would break the stream."""
        old = self._options.get("impairments") or Impairments()
        if (old.timing_offset, old.clock_ppm) != (impairments.timing_offset, impairments.clock_ppm):
            log.warning("the emulator's timing and clock offsets cannot change while it runs")
        self._change(impairments=impairments)

    @staticmethod
    def devices(count: int, **settings: Any) -> list[Device]:
        """`count` Devices. Each setting is one for all, or a list with an entry for each."""
        columns = {}
        for name, value in settings.items():
            is_list = isinstance(value, (list, tuple, np.ndarray))
            if is_list and name == "h":
                is_list = any(row is None or np.ndim(row) for row in value)
            if is_list and len(value) != count:
                raise InputError(f"{name} lists {len(value)} values for {count} transmitters")
            columns[name] = value if is_list else [value] * count
        return [Device(**{name: row[k] for name, row in columns.items()}) for k in range(count)]

    @staticmethod
    def population(
        kind: str, devices: int | None, snr_db: float | None, path: str, antennas: int
    ) -> Population:
        """A "Field", "EqualSnr" or "Measured" background, with the usual values for any None."""
        if kind == "Field":
            return Field(
                2000 if devices is None else devices, snr_db=60 if snr_db is None else snr_db
            )
        devices, snr_db = 20 if devices is None else devices, 10 if snr_db is None else snr_db
        if kind == "Measured":
            return Measured.load(path, antennas, devices=devices, snr_db=snr_db)
        return EqualSnr(devices, snr_db)

    def _change(self, **options: Any) -> None:
        # Making a channel checks them here, where the caller sees the error.
        self._wanted = Channel(self._fmt, None, self._channel.antennas, **self._options | options)
        self._options |= options

    @guarded
    def start(self) -> bool:
        self._stall_watch.start()
        return True

    def forecast(self, _: int, inputs: int) -> list[int]:
        return [0 if self._outbox else int(lacks) for lacks in self._inputs.lacking()]

    @guarded
    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if self._outbox.forget_if_restarted():
            self._is_stamped = False
            self._inputs.take()
        if not self._outbox:
            if self._frames and self._frame == self._frames:
                return WORK_DONE
            if not inputs or self._inputs.add(inputs):
                self._emulate_frame()
        return self._outbox.write(outputs)

    @guarded
    def stop(self) -> bool:
        self._stall_watch.stop()
        if self._inputs.filled:
            log.info("channel emulator holds %d samples of a part frame", self._inputs.filled)
        return True

    def _emulate_frame(self) -> None:
        if (wanted := self._wanted) is not self._followed:
            self._channel._follow(wanted)
            self._followed = wanted
        samples, sent = self._channel.next_frame(*self._inputs.take())
        self.publish("sent", lambda: to_summary("sent", self._fmt, self._frame, sent))
        if self._on_sent:
            self._on_sent(self._frame, sent)
        stamp = to_time_stamp(self._position / Fraction(self._fmt.sample_rate))
        self._outbox.put(samples, [] if self._is_stamped else [(0, RX_TIME_TAG, stamp)])
        self._position += samples.shape[1]
        self._is_stamped |= bool(samples.size)
        self._frame += 1
        if self._frame == self._frames:
            self._outbox.put(self._channel.flush())
