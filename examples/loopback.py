#!/usr/bin/env python3
"""Ten payloads from one transmitter, received on four antennas among 2,000 other devices."""

import json

from gnuradio import gr, rmaccess

ANTENNAS = 4
fmt = rmaccess.Format()
payloads = range(1000, 1010)
lines = []

transmitter = rmaccess.transmitter(fmt, payloads=payloads, frames=len(payloads))
channel = rmaccess.channel_emulator(fmt, ANTENNAS, background=rmaccess.Field(2000))
receiver = rmaccess.receiver(fmt, ANTENNAS, endpoint="", on_records=lines.extend)

flowgraph = gr.top_block()
flowgraph.connect(transmitter, channel)
for antenna in range(ANTENNAS):
    flowgraph.connect((channel, antenna), (receiver, antenna))
flowgraph.run()

for record in map(json.loads, lines):
    if (payload := int(record["payload"], 16)) in payloads:
        print(f"frame {record['frame']}: payload {payload} at {record['snr_db']:.1f} dB")
print(f"and {len(lines)} records in all")
