warren-packages(7) "Warren" "Warren Manual"

# NAME

warren-packages - send the code with the task

# DESCRIPTION

A package is a folder of programs and data, such as a checker with its tests. A
task names one under *package*, and under *worker* a driver: the program in it to
run. Any *broker-worker*(1) with a *--repository* then fetches and runs it.

For each task the worker asks the repository for the newest revision, so a task
never runs one that was replaced before it was submitted. It fetches and builds
that revision unless its cache has it (status EXTRACTING), copies it to a folder
of the task's own (EXTRACTED), runs the driver (EXECUTING), and removes the folder
(DONE or FAIL). The result has the *revision*. After a crash the worker's guard
removes the folder, or else the next worker with that *--tmpdir*.

While the archive is down or refuses the worker, tasks wait in their slots, and
the worker says so once. Their time-outs have not started. A worker that is told
to leave hands back at once the tasks that still wait for a package or its build.

# WHOM A WORKER TRUSTS

*Whoever can write to the repository or the cache runs code as the worker's user.*
That is everyone whom the archive admits: without a secret or certificates, every
user of its machine. Without certificates it is also anyone who can alter the
traffic. Hashes find damage, not forgery.

Whoever can publish to the queue chooses the package, one of the worker's drivers
and its input. If that driver runs its input, as a judge does, they run code too.

Without *--sandbox*, such code can do all that the worker can: read the broker's
password, and alter the cache and other tasks. Give workers a user of their own.

With *--sandbox*, drivers and builds have no network, see no other process, and
get only PATH, LANG, LC_ALL and TZ of the worker's environment. They can write to
/package and /tmp, which are the task's own. They can read /usr, /opt, /bin,
/sbin, the /lib folders, /etc without /etc/warren, and each *--sandbox-bind*; keep
secrets elsewhere, and do not run the worker as root. The sandbox does not stop a
kernel exploit, and does not bound disk space or the number of processes. Limits
hold for each process, so bound the sum with the worker's cgroup.

# PACKAGES

A name is up to 200 bytes of UTF-8, in parts with slashes between them, none of
which is "." or "..". It has no backslash or control character.

A package has folders, files and symbolic links; of modes, only whether a file is
executable. A path has at most 1024 bytes and 64 parts. A package is refused if
it has an absolute path, a "..", an entry behind a link, or a device. A link must
be relative, may have ".." only at its start, and must stay inside.

Tar files may be compressed with gzip, bzip2, xz or zstd. One that lacks the end
mark of a tar was cut short, and is refused. In a tar or a zip, a
single folder around everything is dropped unless it is *bin*, and so are
\_\_MACOSX, .DS_Store and names that start with ".\_". In a zip, backslashes
separate folders, names that are not UTF-8 are code page 437, and scripts with
"#!" and ELF programs become executable.

Two files in the root have a meaning, and both are optional:

*package.json*
	Metadata: a JSON object of up to 1 MiB, with *title*, *authors*, *limits* or
	anything else. The archive shows it. Only a driver gives it effect.

*build*
	A program that runs in the root, once per revision and cache, within the
	worker's *--timeout* and without the limits of a task. Workers of one user share
	a cache. Tasks get a copy of what it leaves, at another path. A failure is
	remembered as well, and its *reason* names the folder to remove for another try.

A revision is named by the hex SHA-256 of its entries, sorted by the bytes of
their paths. Each gives a letter (*d* folder, *f* file, *x* executable, *l* link),
its path, a NUL, the hex SHA-256 of its content or the link's target or nothing,
and a NUL.

# REPOSITORIES

grpc://_HOST_:_PORT_
	An archive; see *broker-worker-archive*(1).

An archive's *--dir*
	Read directly, with or without its server.

Any other folder
	The package _NAME_ is the folder _NAME_ in it, or the file _NAME_ with or
	without .tar, .tar.gz, .tgz, .tar.bz2, .tar.xz, .tar.zst or .zip. A file's revision is
	its plain SHA-256. A task may meet a folder that you have half updated; to avoid
	that, switch a link within the repository.

# DRIVERS

A driver starts in the package's root with the task's data on standard input.
Its standard error is the *log*. It has the variables of *broker-worker*(1), and
*WARREN_PACKAGE*, *WARREN_REVISION* and a *TMPDIR* that is removed with the task.
An exit status other than 0 overrides any result that it printed. A line of a
JSON or proto driver may have 50 MiB.

*--driver*
	Standard output is the result's *data*.

*--json-driver*
	Prints any number of statuses and one result, as JSON objects.
	{"event":"status"} may have *reason*, *code* and *data*. {"event":"result"} may
	have *status* (OK by default), *reason*, *data* and *log*. Bytes go in
	*data_base64* and *log_base64*. The short forms {"status":_TEXT_} and
	{"result":_DATA_} are a *reason* and the *data* of an OK.

*--proto-driver*
	Prints lines "status _BASE64_" and one "result _BASE64_", of the messages Status
	and Result in *warren-tasks*(7). The driver *bacs_single* is built in, as
	bin/bacs_system_single_worker.

# RESULTS

UNKNOWN_WORKER
	The worker has no driver of that name.

PACKAGE_NOT_FOUND
	The repository has no such package, or the name is none.

PACKAGE_ERROR
	It is damaged, too large, or breaks a rule above.

PACKAGE_BUILD_ERROR
	Its *build* failed. The *log* is the end of what that printed.

INCOMPATIBLE_PACKAGE
	The driver is missing from it, is not executable, or has Windows line ends.

PROTO_ERROR
	The driver printed something else than its protocol, or not exactly one result.

EXECUTION_ERROR
	The driver failed, as most do when they reach *--memory* or *--max-files*.

EXECUTION_TIMEOUT
	It passed *--timeout* or *--cpu-time*.

WORKER_ERROR
	The worker could not write its cache or the task's folder, or read a file. It
	first leaves the task to other workers; see *broker-worker*(1).

# EXAMPLES

A package whose driver is a shell script:

```
mkdir -p packages/shout/bin
cat >packages/shout/bin/run <<'END'
#!/bin/sh
echo '{"status":"shouting"}'
jq -Rs '{result: ascii_upcase}'
END
chmod +x packages/shout/bin/run
```

Run a task with it:

```
broker-worker -q shout --repository packages --json-driver run=bin/run --quiet &
echo '{"worker":"run","package":"shout","data":"hello"}' | broker-submit -q shout --statuses
```

examples/judge in Warren's source is a contest judge.

# SEE ALSO

*broker-submit*(1), *broker-worker*(1), *broker-worker-archive*(1), *warren-tasks*(7)
