from .batch import Batch
from .chat import Chat
from .courier import Courier
from .failover import Failover
from .leader import Leader
from .locks import Locks
from .mixed import Mixed
from .monitor import Monitor
from .policy import Policy
from .pool import Pool
from .slots import Slots

LOCK_WORKLOADS = {"locks": Locks, "slots": Slots, "monitor": Monitor, "policy": Policy}
WORKLOADS = {**LOCK_WORKLOADS, "leader": Leader, "failover": Failover, "batch": Batch, "pool": Pool, "mixed": Mixed, "courier": Courier, "chat": Chat}
