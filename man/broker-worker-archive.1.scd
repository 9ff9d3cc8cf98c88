broker-worker-archive(1) "Warren" "Warren Manual"

# NAME

broker-worker archive - keep the packages that workers fetch

# SYNOPSIS

*broker-worker archive serve* [_flags_] *--dir* _DIR_ *--listen* _ADDR_++
*broker-worker archive add* [_flags_] _ADDR_ _NAME_ _FOLDER_|_FILE_|-++
*broker-worker archive get* [_flags_] _ADDR_ _NAME_ [_FOLDER_|_FILE_]++
*broker-worker archive list* [_flags_] _ADDR_ [_PREFIX_]++
*broker-worker archive info* [_flags_] _ADDR_ _NAME_++
*broker-worker archive rename* [_flags_] _ADDR_ _NAME_ _NEW-NAME_++
*broker-worker archive remove* [_flags_] _ADDR_ _NAME_

# DESCRIPTION

An archive is a gRPC server that keeps packages under names, each with its
revisions. *warren-packages*(7) says what a package is, and how workers run it.
_ADDR_ is _HOST_:_PORT_, or _PORT_ for loopback, with or without grpc://.

*serve*
	Serves the store in _DIR_, which it makes if the folder is missing or empty.
	Whoever it admits may add, and so choose what workers run.

*add*
	Stores a folder, or a tar or zip from a file or standard input, as the newest
	revision. Once it has returned, the revision is on disk and new tasks run it.
	Until then nothing of it shows, also if the server is killed or its disk fills.
	Equal content gets a new number, and shares its hash and its space. A file is
	first unpacked in *TMPDIR*.

*get*
	Fetches a package to a new or empty folder, by default named as the last part
	of _NAME_. A target that ends in .tar, .tar.gz, .tgz, .tar.bz2, .tar.xz, .tar.zst
	or .zip becomes such a file. It appears whole or not at all, so it
	cannot be the current folder.

*list*, *info*
	A brief line for each package whose name starts with _PREFIX_, and one package
	with its metadata and revisions. Neither transfers content.

*rename*, *remove*
	Act on a package with all its revisions. _NEW-NAME_ must be free.

Transfers stream, are checked by hash, and show progress on a terminal.

# FLAGS

*--dir* _DIR_, *--listen* _ADDR_
	For *serve*. Port 0 picks a free one.

*--keep* _N_
	For *serve*: *add* drops a package's revisions beyond the newest _N_ (1000).

*--quiet*
	For *serve*: prints only *ready*.

*--max-size* _SIZE_, *--max-entries* _N_
	For *serve*, *add* and *get*: refuses a package that unpacks to more bytes (4G)
	or to more files, folders and links (100000).

*--keep-top*
	For *add*: keeps a folder that is around everything in _FILE_.

*--revision* _R_
	For *get*: a revision's number, or at least 8 digits of its hash.

*--wait*, *--timeout* _D_
	A client's deadline: 1h for *add*, *get* and *list*, and 30s for the rest. A peer
	that falls silent is noticed within about 10 s. An *add* that timed out or lost
	its server may have been stored: ask *info*, or add again.

*--connect-timeout* _D_
	How long a client waits for the server's first answer (5s).

*--secret-file*, *--cacert*, *--cert*, *--key*, *--insecure*, *--text*
	See *warren*(7). A secret admits a client; only certificates encrypt.

# EVENTS

*ready*
	*listen*, *dir*.

*added*, *fetched*, *renamed*, *removed*, *package*
	*package*, its name; *revision*, the hash; *number*; *added*, a time; *bytes*;
	*files*; *title*, if its metadata has one. *get* adds *path*, and *rename* adds
	*from*. *info* adds *metadata*, and *revisions* with the oldest first. The server
	prints the first four too, *fetched* when a transfer starts.

# FILES

The store has format 1. A server refuses a format that it does not know, and a
store that another server uses.

_DIR_/warren-archive
	The format's number.

_DIR_/packages/_NAME_.jsonl
	A line for each revision. A backslash stands for each slash of _NAME_.

_DIR_/content/_HASH_.tar, _DIR_/content/_HASH_.json
	A revision and its metadata. If one is damaged, add the same content again.

The protocol is archive.proto, in share/warren/proto.

# EXIT STATUS

1 if there is no such package or revision, or _NEW-NAME_ is taken. 65 for a
package or a name that is refused or damaged. 74 if a write failed on either
side, or the target of *get* exists. 75 after *--wait*, or if the store is in
use. For 64, 66, 69 and 77 see *warren*(7).

# EXAMPLES

Serve:

```
broker-worker archive serve --dir /srv/packages --listen 7100
```

Add a package, and read its limits:

```
broker-worker archive add 7100 judge/a-plus-b ./a-plus-b/
broker-worker archive info 7100 judge/a-plus-b | jq -c .metadata.limits
```

Go back to its first revision:

```
broker-worker archive get 7100 judge/a-plus-b first.tar --revision 1
broker-worker archive add 7100 judge/a-plus-b first.tar --keep-top
```

# SEE ALSO

*broker-worker*(1), *warren*(7), *warren-packages*(7)
