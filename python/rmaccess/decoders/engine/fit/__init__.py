"""Reading a device's bits, delay, frequency and channel, and cancelling it."""
