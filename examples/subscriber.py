import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
socket.subscribe("record")
while True:
    record = json.loads(socket.recv_multipart()[1])
    print(record["frame"], record["payload"], record["snr_db"], flush=True)
