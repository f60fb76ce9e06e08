"""The live view with text, an array and an undecoded crowd. test_live_view.py runs it."""

import sys

from gnuradio import gr, rmaccess
from helpers import wait_until
from PyQt5.QtCore import Qt

from rmaccess import pack

fmt, graph = rmaccess.Format.for_bytes(6), gr.top_block()
sender = rmaccess.Device(70, pack(fmt, "<b>\x1bhi"), azimuth=-75)
air = {"impairments": rmaccess.Impairments(array="line", rician_db=15), "transmitters": 0}
crowd = rmaccess.DeviceList([sender], rmaccess.Field(20_000))
emulator = rmaccess.channel_emulator(fmt, 4, background=crowd, **air)
receiver = rmaccess.receiver(fmt, 4, endpoint="", algorithm="fast", array="line", unpack=True)
view = rmaccess.live_view(fmt)
for antenna in range(4):
    graph.connect((emulator, antenna), (receiver, antenna))
graph.msg_connect(receiver, "snapshots", view, "decoded")
graph.start()
try:
    window = view.widget
    wait_until(lambda: view.keep_open() and r'"<b>\x1bhi"' in window.messages.text())
    assert window.messages.textFormat() == Qt.TextFormat.PlainText
    wait_until(lambda: view.keep_open() and "--decoder auto" in window.undecoded.text())
    assert window.directions.isVisible() and min(window.directions.points)[0] < -65
    if sys.argv[1:]:
        wait_until(lambda: view.keep_open() and len(window.directions.points) == 600)
        window.grab().save(sys.argv[1])
    assert view.error is None
finally:
    graph.stop()
    graph.wait()
