"""Project a sample with each new iterate: consumer.py BROKERS TOPIC[/KEY] VALUE..."""

import json
import sys
import uuid

import numpy as np
from confluent_kafka import Consumer

brokers, source, *values = sys.argv[1:]
topic, _, key = source.partition("/")  # a topic's name has no slash; a key may
sample = np.array(values, dtype=float)
consumer = Consumer({"bootstrap.servers": brokers, "group.id": str(uuid.uuid4()),
                     "auto.offset.reset": "earliest", "enable.auto.commit": False})
consumer.subscribe([topic])
newest = 0
while True:
    record = consumer.poll(1.0)
    if record is None:
        continue
    if record.error():
        print(record.error(), file=sys.stderr)
        continue
    if key and not (record.key() or b"").endswith(f"/{key}".encode()):
        continue  # another key's, told without parsing it
    if not (message := record.value()):
        continue  # a tombstone: the key was forgotten, and may return
    iterate = json.loads(message)
    if "key" in iterate and not key:
        sys.exit(f"{topic} holds a model for each key: choose one with {topic}/KEY")
    if iterate.get("key", "") == key and iterate["sequence"] > newest:  # delivery is at least once
        newest = iterate["sequence"]
        z = (sample - iterate["mean"]) / iterate["scale"]
        print(newest, *(np.array(iterate["components"]) @ z), flush=True)
