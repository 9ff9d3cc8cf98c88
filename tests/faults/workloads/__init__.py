from .batch import Batch
from .chat import Chat
from .courier import Courier
from .leader import Leader
from .locks import Locks

WORKLOADS = {"locks": Locks, "leader": Leader, "batch": Batch, "courier": Courier, "chat": Chat}
