"""Writes the records beside it with protoc, Python's protobuf and Confluent's serialiser.

    pip install 'confluent-kafka[protobuf,schemaregistry]==2.16.2' grpcio-tools==1.86.0 googleapis-common-protos==1.76.0
    python make.py

records.json holds lists of records in base64, and what the serialiser registered, by its path in a registry.
"""

import base64
import importlib
import io
import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, json_format, proto
from grpc_tools import protoc

HERE = Path(__file__).parent
START = 1714557600  # 2024-05-01T10:00:00Z


def run_protoc(*arguments):
    site = files("grpc_tools").parent
    assert protoc.main(["protoc", f"-I{HERE}", f"-I{site}/grpc_tools/_proto", f"-I{site}", *arguments]) == 0


def compile_schemas():
    out = Path(tempfile.mkdtemp())
    confluent = descriptor_pb2.FileDescriptorSet()
    for module in (meta_pb2, decimal_pb2):
        module.DESCRIPTOR.CopyToProto(confluent.file.add())
    (out / "confluent.binpb").write_bytes(confluent.SerializeToString())
    sys.modules["confluent"] = sys.modules["confluent_kafka.schema_registry.confluent"]
    run_protoc(f"--descriptor_set_in={out}/confluent.binpb", f"--python_out={out}", "plant/motor.proto", "plant/reading.proto", "types.proto")
    run_protoc("--include_imports", f"--descriptor_set_out={HERE}/plant.binpb", "plant/reading.proto")
    sys.path.append(str(out))
    return importlib.import_module("plant.reading_pb2"), importlib.import_module("types_pb2")


plant, types = compile_schemas()
readings = [
    plant.Reading(at={"seconds": START}, state="RUNNING", flow=1.5, heat=20, motor={"rpm": -900, "load": {"value": 0.25}}),
    plant.Reading(at={"seconds": START + 1}, flow=0, heat=0, motor={"rpm": 0, "load": {"value": 0}}),
    plant.Reading(at={"seconds": START + 2}, state="RUNNING", flow=2.5, motor={"rpm": 7}),
    plant.Reading(),
]
points = [
    plant.Historian.Point(at={"seconds": START + 10 * i, "nanos": 250_000_000 * k}, site=site, tag=tag, value=10 * k + i + offset)
    for i in range(4) for site, offset in [("north", 0), ("south", 0.5)] for k, tag in enumerate(["flow", "heat"])
]
embeddings = [plant.Embedding(id=f"p{i}", values=[i, 0, -0.5]) for i in range(3)]
every_type = json_format.ParseDict({
    "big": 2**64 - 1, "small": -2, "on": True, "blob": "/wA=", "word": 'a "b"', "by_number": {"10": 1, "9": 2}, "unpacked": [1, "Infinity"],
    "pair": {"x": 3}, "wait": "-1.5s", "loose": {"a": [1, None, "b", {"c": True}]}, "label": "",
    "cost": {"value": "+y4=", "scale": 2}, "exact": {"value": "1.25"}, "price": {"units": 3, "nanos": 500_000_000},
    "day": {"year": 2024, "month": 5, "day": 1}, "time": {"hours": 1, "minutes": 2, "seconds": 3, "nanos": 4},
    "place": {"latitude": 1, "longitude": 2}, "turn": {"x": 1, "y": 2, "z": 3, "w": 4},
}, types.Types())

client = SchemaRegistryClient.new_client({"url": "mock://"})
registry = {}


def remember(path, schema):
    references = [{"name": r.name, "subject": r.subject, "version": r.version} for r in schema.references or []]
    registry[path] = {"schemaType": schema.schema_type, "schema": schema.schema_str, "references": references}
    for r in schema.references or []:
        remember(f"/subjects/{quote(r.subject, safe='')}/versions/{r.version}", client.get_version(r.subject, r.version).schema)


def framed(topic, messages):
    serialise = ProtobufSerializer(type(messages[0]), client)
    records = [serialise(message, SerializationContext(topic, MessageField.VALUE)) for message in messages]
    schema_id = int.from_bytes(records[0][1:5])
    remember(f"/schemas/ids/{schema_id}", client.get_schema(schema_id))
    return records


records = {
    "readings": framed("readings", readings), "points": framed("points", points), "embeddings": framed("embeddings", embeddings),
    "types": framed("types", [every_type]), "bare readings": [m.SerializeToString() for m in readings],
}
encoded = {name: [base64.b64encode(r).decode() for r in group] for name, group in records.items()}
(HERE / "records.json").write_text(json.dumps({"registry": registry, "records": encoded}, indent=1) + "\n")

for name, messages in {"readings": readings, "points": points}.items():
    stream = io.BytesIO()
    for message in messages:
        proto.serialize_length_prefixed(message, stream)
    (HERE / f"{name}.delimited").write_bytes(stream.getvalue())
