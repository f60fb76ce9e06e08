#!/usr/bin/env python3
"""Two devices say hello among 2,000 others, without GNU Radio."""

import rmaccess

fmt = rmaccess.Format.for_bytes(16)
decoder = rmaccess.make_decoder(fmt)

for count in range(3):
    # The same bytes from two devices would be one record, so each sends its id and a count.
    ours = [rmaccess.Device(payload=rmaccess.pack(fmt, f"{id}/{count} hello")) for id in (7, 8)]
    channel = rmaccess.Channel(fmt, rmaccess.DeviceList(ours, rmaccess.Field(2000)), antennas=4)
    found = decoder.decode(channel.trial(count)[0])
    for message in map(rmaccess.unpack, found.payloads):
        if message and message.endswith(b" hello"):
            print(message.decode(), f"(and {len(found) - len(ours)} strangers)")
