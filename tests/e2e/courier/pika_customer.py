"""A customer that knows only the published wire format.

pika_customer.py order EXCHANGE BODY...   sends the bodies, with $ME as its exchange; prints one answer
pika_customer.py flood EXCHANGE BODY N    only sends it, N times
pika_customer.py read QUEUE COUNT         prints messages with their headers
pika_customer.py bytes STREAM             prints all that a stream holds
pika_customer.py delete QUEUE
"""

import json
import os
import sys
import uuid

import pika

mode, target, *rest = sys.argv[1:]
channel = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel()

if mode == "flood":
    for _ in range(int(rest[1])):
        channel.basic_publish(target, "", rest[0])
    channel.connection.close()
    sys.exit()

channel.confirm_delivery()

if mode == "delete":
    channel.queue_delete(target)
    sys.exit()

if mode == "read":
    messages = channel.consume(target, auto_ack=True)
    for _ in range(int(rest[0])):
        _, properties, body = next(messages)
        print(json.dumps({"headers": properties.headers, "body": body.decode(errors="replace")}))
    sys.exit()

if mode == "bytes":
    channel.basic_qos(prefetch_count=1000)
    end = f"the end {uuid.uuid4()}".encode()
    channel.basic_publish("", target, end)
    for method, _, body in channel.consume(target, arguments={"x-stream-offset": "first"}):
        channel.basic_ack(method.delivery_tag)
        if body == end:
            sys.exit()
        sys.stdout.buffer.write(body)

mine = f"customer-{uuid.uuid4()}"
channel.exchange_declare(mine, "fanout", auto_delete=True)
queue = channel.queue_declare("", exclusive=True).method.queue
channel.queue_bind(queue, mine)
channel.exchange_declare(target, "fanout", durable=True)
for body in rest:
    channel.basic_publish(target, "", os.fsencode(body.replace("$ME", mine)), pika.BasicProperties(delivery_mode=2))
method, _, body = next(channel.consume(queue, auto_ack=True))
assert method.routing_key == ""
print(body.decode())
