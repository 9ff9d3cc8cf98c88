"""A site with a fixed number, on pika and from the wire format alone, and some tools for its queues.

site ID SITES ENTRIES | clear | take QUEUE | put QUEUE TYPE REPLY_TO BODY
"""

import os
import subprocess
import sys

import pika

connection = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"]))
channel = connection.channel()
channel.confirm_delivery()


def site(me, sites, entries):
    others = [number for number in range(1, sites + 1) if number != me]
    for number in range(1, sites + 1):
        channel.exchange_declare(f"X{number}", "fanout")
        channel.queue_declare(f"Q{number}")
    for number in others:
        channel.queue_bind(f"Q{me}", f"X{number}")
        channel.queue_bind(f"Q{number}", f"X{me}")
    clock, requests, heard = 0, [], dict.fromkeys(others, 0)

    def send(kind, exchange, key="", reply_to=None):
        nonlocal clock
        clock += 1
        channel.basic_publish(exchange, key, f"{me},{clock}", pika.BasicProperties(type=kind, reply_to=reply_to))

    def request():
        send("REQUEST", f"X{me}", reply_to=f"Q{me}")
        requests.append((clock, me))

    request()
    for _, properties, body in channel.consume(f"Q{me}", auto_ack=True):
        sender, time = map(int, body.split(b","))
        clock, heard[sender] = max(clock, time) + 1, time
        if properties.type == "REQUEST":
            requests.append((time, sender))
            send("REPLY", "", properties.reply_to)
        elif properties.type == "RELEASE":
            requests.remove(next(each for each in sorted(requests) if each[1] == sender))
        if requests and min(requests)[1] == me and min(heard.values()) > min(requests)[0]:
            asked, _ = min(requests)
            subprocess.run(["section", "true"], env={**os.environ, "WARREN_TOKEN": str((asked - 1) * sites + me)})
            requests.remove((asked, me))
            send("RELEASE", f"X{me}")
            entries -= 1
            if entries:
                request()


order, *words = sys.argv[1:]
if order == "site":
    site(*map(int, words))
elif order == "clear":
    for number in (1, 2, 3):
        channel.queue_delete(f"Q{number}")
elif order == "take":
    _, properties, body = channel.basic_get(words[0], auto_ack=True)
    print(properties.type, properties.reply_to, body.decode())
else:
    channel.basic_publish("", words[0], words[3], pika.BasicProperties(type=words[1], reply_to=words[2]))
connection.close()
