"""Sends the lines of standard input to a topic, as fast as librdkafka takes them.

Usage: produce_lines.py BROKERS TOPIC round-robin|keyed|sticky
"""

import sys

from confluent_kafka import Producer


def main(brokers: str, topic: str, partitioner: str) -> None:
    lines = sys.stdin.buffer.read().splitlines()
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
    partitions = len(producer.list_topics(topic).topics[topic].partitions)
    for i, line in enumerate(lines):
        if partitioner == "round-robin":
            producer.produce(topic, line, partition=i % partitions)
        elif partitioner == "keyed":
            producer.produce(topic, line, key=f"device-{i % 50}")
        else:
            producer.produce(topic, line)
    if producer.flush(60):
        sys.exit("some records were not delivered")


if __name__ == "__main__":
    main(*sys.argv[1:])
