"""Where frames lie in a stream of samples: counted, on a clock, by a beacon, or found."""

TIMINGS = ("count", "clock", "beacon", "auto")
