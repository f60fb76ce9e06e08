"""Where frames lie in a stream of samples: counted, on a clock, by a beacon, found, or anywhere."""

from ..waveform.stretches import TIMINGS as TIMINGS
