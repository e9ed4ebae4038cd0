"""Project a sample with each new iterate: consumer.py BROKERS TOPIC VALUE..."""

import json
import sys
import uuid

import numpy as np
from confluent_kafka import Consumer

brokers, topic, *values = sys.argv[1:]
sample = np.array(values, dtype=float)
consumer = Consumer({"bootstrap.servers": brokers, "group.id": str(uuid.uuid4()),
                     "auto.offset.reset": "earliest", "enable.auto.commit": False})
consumer.subscribe([topic])
newest = 0
while True:
    record = consumer.poll(1.0)
    if record is not None and record.error():
        print(record.error(), file=sys.stderr)
    elif record is not None and (message := record.value()):
        iterate = json.loads(message)
        if iterate["sequence"] > newest:  # delivery is at least once
            newest = iterate["sequence"]
            z = (sample - iterate["mean"]) / iterate["scale"]
            print(newest, *(np.array(iterate["components"]) @ z), flush=True)
