"""Where frames lie in a stream of samples: counted, on a clock, or by a beacon."""

TIMINGS = ("count", "clock", "beacon")
