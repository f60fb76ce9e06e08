"""The live view of free-running devices. test_live_view.py runs it."""

import sys

from gnuradio import gr, rmaccess
from helpers import wait_until

from rmaccess.channel.populations import Arrivals

fmt, graph = rmaccess.Format.for_bytes(4, oversample=2), gr.top_block()
crowd = Arrivals(rmaccess.EqualSnr(snr_db=15), 10)
air = {"impairments": rmaccess.Impairments(neighbours="lora:duty=0.3"), "transmitters": 0}
emulator = rmaccess.channel_emulator(fmt, background=crowd, timing="free", **air)
receiver = rmaccess.receiver(fmt, endpoint="", algorithm="fast", timing="free")
view = rmaccess.live_view(fmt, emulator=emulator)
graph.connect(emulator, receiver)
graph.msg_connect(receiver, "snapshots", view, "decoded")
graph.start()
try:
    window = view.widget
    wait_until(lambda: view.keep_open() and window.traffic and len(window.traffic.points) > 50)
    (earliest, lowest), (latest, highest) = (
        window.traffic.points.min(0),
        window.traffic.points.max(0),
    )
    assert 0 < earliest < 20 and 60 < latest < 91 and -20 < lowest < -12 and 12 < highest < 20
    assert not window.occupancy.isVisible() and "kHz" in window.messages.text()
    wait_until(lambda: view.keep_open() and window.interference.levels.max() > 20)
    if sys.argv[1:]:
        window.grab().save(sys.argv[1])
    window.sliders["devices"].setValue(100)
    wait_until(lambda: view.keep_open() and len(window.traffic.points) < 20)
    assert view.error is None
finally:
    graph.stop()
    graph.wait()
