"""Celery with the same promises: persistent and confirmed both ways, and acknowledged after the work."""

import os

from celery import Celery

app = Celery("celery_peer", broker=os.environ["AMQP_URL"], backend="rpc://")
app.conf.update(
    broker_transport_options={"confirm_publish": True},
    result_persistent=True,
    task_acks_late=True,
    worker_prefetch_multiplier=500,
    worker_enable_remote_control=False,
)


@app.task(name="echo")
def echo(data):
    return data
