broker-submit-run(1) "Warren" "Warren Manual"

# NAME

broker-submit run - run a command for each line or row, on other machines

# SYNOPSIS

*broker-submit run* *-q* _QUEUE_ [_flags_] [_FILE_...] *--* _CMD_...

# DESCRIPTION

*run* makes a task of each line of its input that is not blank, as GNU
*parallel*(1) does. The tasks run on the queue's workers, which must have been
started with *--any-command*. Any other worker fails them with ERROR.

With *--send* or *--return*, a command runs in a folder of its own; see *broker-submit*(1).
Otherwise no file is copied, and the files must be on a shared disk. It then runs in the folder
that has the same path as yours, or on a machine without one in its worker's folder.
The result's *reason* then says so, and the batch has one warning. A command
has the worker's user and environment, and nothing on its standard input.

The flags, events and exit statuses are those of *broker-submit*(1), which also
says how to see a batch, cancel it, and redo its failures. A result's *meta* is its
line, or its row as an object.

# PLACEHOLDERS

They may stand anywhere in an argument. With none, the line is one more argument.

[[ *Placeholder*
:[ *Meaning*
:[ *For a.b/c d.tar.wav*
|  {}
:  the line
:  a.b/c d.tar.wav
|  {.}
:  without its extension
:  a.b/c d.tar
|  {/}
:  its last part
:  c d.tar.wav
|  {//}
:  its folder
:  a.b
|  {/.}
:  its last part without the extension
:  c d.tar
|  {#}
:  the line's number, from 1, without blank ones
:  1
|  {%}
:  the number of its slot on its worker, from 1
:  1

*A value stays text.* No shell is involved, so *|* and *>* are arguments like any
other (with a warning where they look like a mistake), and a value is not searched
for placeholders. For a pipe or a redirection,
start a shell and give it the value as an argument:

```
sh -c 'sort "$1" >"$2"' sh {} {.}.sorted
```

Any placeholder but {%} inside a shell's script is refused with 64, and so is a script whose
*$1* would be missing for want of that second *sh*. Other programs that take code
in an argument, such as *python -c* and *ssh*, are not recognised: keep
placeholders out of their code too.

Braces that are no placeholder are left alone. An argument can have 128 KiB; a
longer one fails its task. A line with a NUL or a CR inside is a bad record.

# TABLES

With *--csv* the input is a table with a header, and each row is a task. *{*_Name_*}* is
a column by its header, in any letter case, and *{2}* by its place. Both take the
endings above, as in *{File/.}*. *{}*, or no placeholder at all, gives an argument
for each cell. Cells stay as they were typed: 007, 1.10.

The separator may be a comma, a semicolon or a tab. These are read like a clean
table: a byte-order mark, UTF-16 with one, any line end, empty rows, a title above
the header, a space after each separator, the header of a second table joined to it, and line
breaks inside quotes. Each _FILE_ has its own header.

The header is the row that has the columns which the command names. If it names
none, it is the first row that fills more than one cell, and no task starts until
30 rows have come or the input has ended. Such a header is refused if one of its
cells is empty, or looks like a number or a file's name, since the table may have none.

An empty table is bad input. An unknown column ends the run with 65 before any row
of that table is sent. That goes for any
name in braces, except after *$*, *%*, *@* or *^* and in the program of *awk* or
*jq*. A row with more or fewer cells than the header, or one that is not UTF-8, is a bad
record: it is named, the others run, and the status is 65. Once it is mended,
*--resume-failed* runs it. A row has at most 16384
cells, and *--max-record* bytes.

# FLAGS

*--csv*
	The input is a table.

*--dry-run*
	Prints each command, quoted as for *bash*(1), and needs no broker or queue. It
	does not look at a journal.

# SIGNALS

Without *--journal*, Ctrl-C cancels the batch, and waits until its running tasks
have ended; a second one does not wait. If there is no *--client* or *--detach* either,
nobody could read the results, so any other signal, a closed pipe or an error
cancels it too.

With *--journal* the tasks go on, and *run* says how to resume or cancel them.

# EXAMPLES

Start a worker once on each machine, and compress files on a shared disk:

```
broker-worker -q pool --any-command --quiet >/dev/null &
ls *.log | broker-submit run -q pool --raw -- gzip -k {}
kill $!
```

The same without a shared disk:

```
broker-worker -q pool --any-command --quiet >/dev/null &
ls *.log | broker-submit run -q pool --send {} --return {}.gz -- gzip {}
kill $!
```

See what a sweep would run, run it, and then run again what has failed:

```
broker-worker -q pool --any-command --quiet >/dev/null &
sweep() { broker-submit run -q pool --csv "$@" -- ./simulate {Rate} {Seed} <sweep.csv; }
sweep --dry-run
sweep --journal j --client nightly || sweep --journal j --client nightly --resume-failed
kill $!
```

# SEE ALSO

*broker-submit*(1), *broker-worker*(1), *warren*(7)
