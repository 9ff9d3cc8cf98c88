warren-internals(7) "Warren" "Warren Manual"

# NAME

warren-internals - a way into the code, for those who change it

# FOLDERS

A folder may include those named to its right, and what they may. No tool
includes another. Each build checks the exact list, which is in _.ci/layers_.

```
tools/NAME/     a main.cpp on a library    those below that it uses
lib/warren/
  files/        files that travel          task
  task/         tasks and results          amqp
  site/         locks on the broker        amqp
  mesh/         links between peers        io
  amqp/, rpc/   RabbitMQ; gRPC             io
  sqlite/       files of SQLite            io
  io/           the operating system       algo
  algo/         the algorithms             the standard library
  proto/        wire and storage formats
```

Sub-folders are ordered too. Each may include only those after a ">":

```
io              cli > lines, net, process > loop > base
broker-submit   losses > results; command; control; pipeline;
                resume; transfer
broker-worker   transfer > packages > runners, archive > tree
                delivery > scheduler
chat-server     server > irc > hub, client > state
courier-node    customer, router, courier > region > common
```

Rules live in state machines without I/O, which _tests/sim_ runs under seeded
faults. A _driver_ feeds one with events and carries out its effects. Each
opens with a design note. All callbacks run on one loop, and destroying an
object cancels its own. Other threads only make calls that block.

# ONE TASK

. In _broker-submit_, _task_reader.cpp_ makes a task of an input record.
  _submission.cpp_ numbers it in _batch.cpp_, and _sender.cpp_ gives it to
  _amqp/publisher.cpp_, which keeps it until the broker confirms.
. In _broker-worker_, it arrives through _delivery/consumers.cpp_, and
  _delivery/held_deliveries.cpp_ keeps it unacknowledged. After 3 s it
  becomes a lease: _delivery/holding_queue.cpp_ drives _scheduler/leases.cpp_.
. _worker.cpp_ tells _scheduler/scheduler.cpp_, which says when to start it.
. _runners/command_runner.cpp_ starts it, through _runners/child.cpp_, under
  _io/process/guard.cpp_. _runners/result_builder.cpp_ collects what it leaves.
. _delivery/replies.cpp_ publishes the result. Once that is confirmed, the task is
  acknowledged.
. The submitter gets it from _reply_queues.cpp_, _batch.cpp_ drops repeats, and
  _results/reporter.cpp_ writes it. Then it is acknowledged too.
. If no result comes, _losses/loss_watch.cpp_ looks for the task, by a count of
  the queue and _task/roll_call.cpp_.

For *run*, _command/command_template.cpp_ fills in the task's command, and a table
comes through _io/lines/table_splitter.cpp_. *cancel* starts in
_control/canceller.cpp_, and reaches the scheduler by _delivery/cancellations.cpp_. Files go from
_transfer/uploader.cpp_ through _files/store.cpp_ to the worker's _transfer/file_runner.cpp_, and
come back to _results/result_saver.cpp_. _stage.cpp_ ties a journal into a pipeline.

# ONE LOCK

. _lamport-site/run/run.cpp_ asks _site/lock_manager.cpp_ for the lock, and
  _site/lock.cpp_ steps _algo/lock/machine.cpp_.
. To join, the machine wants the ledger. _site/queue_transaction.cpp_ reads it,
  _site/ledger_transaction.cpp_ sees that it is not lost,
  _algo/lock/ledger.cpp_ folds it, and _algo/lock/machine_ledger.cpp_ adds us.
. Requests go through _site/broker_link.cpp_. _algo/lock/peers.cpp_ says when it
  is our turn, and _algo/lock/machine_relay.cpp_ who must hear of it. Then we take a lease in the ledger, and _algo/lock/lease.cpp_ says
  until when we may stay.
. The guard runs the command with that deadline. The command's *get* and *set*
  pass _lamport-site/holder_socket.cpp_ and _lamport-site/execute.cpp_ on their
  way to _site/variables.cpp_.
. The changes are appended as one commit. Once that is confirmed, we release.
. How the run ended goes with our last renewal. _algo/lock/machine_grants.cpp_ has
  that, and the slots that are kept.

# WORDS

```
confirm      the broker has a message that we published
acknowledge  we are done with a delivery; the broker may forget it
job          a task or an order, while a worker or courier has it
hand back    to return a task to its queue for another worker
decline      to hand back at once a task that should run elsewhere
dropped      a task or result that was purged, or that the broker lost
manifest     the list of a client's detached tasks, and of their results
attempt      a start of a task; a round is a sending of it by --retries
pass         all the rounds of a task until --resume-failed redoes it
submission   the tasks that one process submits
target       a submission or a task, as a cancellation names it
stage        a batch with a journal in a pipeline
transcript   what a stage has printed
ticket       goes out with a task, and comes back with its result
outcome      how a command ended, and whose fault that is
guard        the process that ends a command, even if we are dead
ledger       a lock's queue of entries; a region's is its log
fold         to apply entries, in order, to a snapshot
snapshot     what entries fold into; a checkpoint stores a region's
site         a process that uses locks; in a ledger it is a member
commit       the entry with the changes of one holder of a lock
token        the number of a grant; later grants have higher ones
lease        a right that ends unless it is renewed
evict        to remove a silent member of a lock
revoke       to take a lock from its holder, by break or release
park         to leave a kept slot in the ledger, with no process
witness      the exchange that says that a ledger was made; in a
             mesh, a node that only votes
candidacy    what a node tells an election of its fitness to lead
tenure       a leader's word that it leads now, and so may stay
leftovers    what still runs when a command has exited
claim        a courier's bid for the next order
alias        what a log calls an order whose id another client has
advice       what a region's log carries, and no verdict depends on
standing     a courier's advice on whether to wait for it
recall       to answer a repeated order from its region's archive
incarnation  one run of one process
session      a chat client's stay, across servers
origin       one run of a chat server, as its updates name it
replay       the history that a chat client is sent before what is live
cursor       a reader's place in a room's history
link         a connection between two peers; a channel is AMQP's
record       one unit of a tool's input
```

The installed _.proto_ files keep older names; each codec's header maps them.
A package's _driver_ is another thing: the program that *--driver* names.

# CHANGING IT

*A flag*
	Add it to the subcommand's *io::Flags* and to the tool's page. A test compares
	the two, and another checks that each example on a page is run.

*A message*
	Add it to the _.proto_ file, to the codec beside its driver, and as a struct to
	the state machine, which never sees a Protobuf or JSON object. The chat's client
	protocol has no codec: _client/session.cpp_ and _server/native_client.cpp_ use
	its messages as they are, as does _send.cpp_.

*A test*
	Drop a file into a folder of _tests/unit_, _tests/sim_ or _tests/e2e_; the
	build finds it. End-to-end tests wait with *await*, of _helpers.bash_.

*A format*
	Old and new tools share data, and those of the first release drop what they do
	not know when they rewrite a ledger or a checkpoint, or relay a member. So:

	- Add fields, and never change one. A missing field means what it did before.
	  Never add a kind of ledger entry: to an old site that is fatal.
	- A field that changes a shared decision is used only while every member
	  states that capability in its own member entry. None stated means the first
	  release, so a rewrite that drops it turns the feature off.
	- A task that needs something new of its worker lists that, and has a
	  correlation_id other than its identifier. Older workers refuse such a task.
	- A rewrite keeps unknown fields, on the messages that
	  _tests/unit/formats_ lists. Put new fields there.
	- With each new field, add a case to _tests/compat_ in which today's tools
	  write it, the released ones rewrite it, and today's read it.

*make test* runs the tests, *make test-rabbitmq4* some of them on RabbitMQ 4, which it installs with *micromamba*, and
*make lint* the checks; _.ci/run_ is these three. *make faults* and *make fuzz* are in *warren-reliability*(7), and *make bench* in
*warren-performance*(7). *make install* honours *PREFIX* and *DESTDIR*, and *make uninstall* undoes it.

*make compat* [*ONLY=formats*|*mixed*|*scripts*] builds the commit named in
_tests/compat/released_ once, into _~/.cache/warren-compat_, and runs it beside
today's tools. _tests/compat/obsolete_ lists the released tests that no longer
hold. *ONLY=fixtures* has the release write what _tests/e2e/formats_ lacks.

# EXAMPLES

After a first *make*, build one tool and run one of its tests:

```
cmake --build build --target broker-worker
bats tests/e2e/batch/worker.bats --filter 'client written in pika'
```

A unit test or a simulation is a target too, such as *sim-batch*, and runs as
_build/tests/bin/sim-batch_.

On two cores, a tool builds in 6 to 30 seconds after a change to one of its lines;
_broker-worker_ is the slowest. The test above takes 7 more, most of them to start
its broker.

# SEE ALSO

*warren*(7), *warren-reliability*(7), *warren-performance*(7)
