"""Celery as people run it: no publisher confirms, and the deep prefetch that its manual advises for short tasks."""

import os

from celery import Celery

app = Celery("celery_peer", broker=os.environ["AMQP_URL"], backend="rpc://")
app.conf.update(worker_prefetch_multiplier=128, worker_enable_remote_control=False)


@app.task(name="echo")
def echo(data):
    return data
