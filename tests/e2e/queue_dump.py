"""Copies queues, with their messages and exchanges, between a broker and a JSON file.

save TEXT <DEFINITIONS >FILE: those with TEXT in their names, of what `rabbitmqctl export_definitions` lists
load <FILE
"""

import base64
import json
import os
import sys

import pika

channel = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel()
channel.confirm_delivery()


def messages_of(queue):
    is_stream = queue["arguments"].get("x-queue-type") == "stream"
    channel.basic_qos(prefetch_count=1000)
    arguments = {"x-stream-offset": "first"} if is_stream else {}
    for method, properties, body in channel.consume(queue["name"], arguments=arguments, inactivity_timeout=1):
        if method is None:
            break
        yield {"properties": base64.b64encode(b"".join(properties.encode())).decode(), "body": base64.b64encode(body).decode()}
    channel.cancel()


def save(text):
    definitions = json.load(sys.stdin)
    queues = [queue for queue in definitions["queues"] if text in queue["name"]]
    exchanges = [exchange for exchange in definitions["exchanges"] if text in exchange["name"]]
    names = [each["name"] for each in queues + exchanges]
    json.dump({"queues": [queue | {"messages": list(messages_of(queue))} for queue in queues],
               "exchanges": exchanges,
               "bindings": [each for each in definitions["bindings"] if each["source"] in names and each["destination"] in names]},
              sys.stdout, indent=1)


def load():
    saved = json.load(sys.stdin)
    for exchange in saved["exchanges"]:
        channel.exchange_declare(exchange["name"], exchange["type"], durable=exchange["durable"],
                                 auto_delete=exchange["auto_delete"], arguments=exchange["arguments"])
    for queue in saved["queues"]:
        channel.queue_declare(queue["name"], durable=queue["durable"], auto_delete=queue["auto_delete"], arguments=queue["arguments"])
        for message in queue["messages"]:
            properties = pika.BasicProperties().decode(base64.b64decode(message["properties"]))
            channel.basic_publish("", queue["name"], base64.b64decode(message["body"]), properties, mandatory=True)
    for binding in saved["bindings"]:
        channel.queue_bind(binding["destination"], binding["source"], binding["routing_key"])


{"save": save, "load": load}[sys.argv[1]](*sys.argv[2:])
