"""A courier's app that knows only the published contract: plain_app.py ADDRESS REGION JOBS [SECRET].

It delivers that many jobs, and disconnects with one more in hand.
"""

import hashlib
import json
import sys

import grpc
from google.protobuf import descriptor_pb2, message_factory

Field = descriptor_pb2.FieldDescriptorProto
contract = descriptor_pb2.FileDescriptorProto(name="contract.proto", syntax="proto3")
for name, fields in {"Connection": ["region"], "Work": ["addressSrc", "addressDest"], "Void": []}.items():
    message = contract.message_type.add(name=name)
    for number, field in enumerate(fields, 1):
        message.field.add(name=field, number=number, type=Field.TYPE_STRING, label=Field.LABEL_OPTIONAL)
types = message_factory.GetMessages([contract])

address, region, jobs, *secret = sys.argv[1:]
metadata = [("authorization", "Bearer " + hashlib.sha256(f"warren-rpc-1:{s}".encode()).hexdigest()) for s in secret]
channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])


def call(kind, method, request, reply):
    stub = kind(f"/CommunicationService/{method}", type(request).SerializeToString, types[reply].FromString)
    return stub(request, metadata=metadata)


stream = call(channel.unary_stream, "connect", types["Connection"](region=region), "Work")
for count, work in enumerate(stream):
    print(json.dumps({"event": "work", "from": work.addressSrc, "to": work.addressDest}), flush=True)
    for method in ("busy", "free") if count < int(jobs) else ("disconnect",):
        call(channel.unary_unary, method, types["Void"](), "Void")
