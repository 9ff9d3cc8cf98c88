"""What goes wrong with a machine itself: a disk that fills up, and a clock that jumps."""

import contextlib
import glob
import shutil
import subprocess

# All are ahead of the true time, or the broker's new certificate would not be valid yet. They differ by less than a
# day, which is how far the last replays of chat go back.
USUAL = "+4h"
JUMPS = ("+7h", "+1h")


class Disk:
    """A folder. A small one is a file system of its own, in the campaign's mount namespace."""

    def __init__(self, path, is_small):
        self.path, self.is_small = path, is_small
        path.mkdir()
        if is_small:
            subprocess.run(["mount", "-t", "tmpfs", "-o", "size=96m", "tmpfs", path], check=True)

    @contextlib.contextmanager
    def full(self):
        with open(self.path / "ballast", "wb", buffering=0) as ballast, contextlib.suppress(OSError):
            while True:
                ballast.write(bytes(2**20))
        yield
        (self.path / "ballast").unlink()

    def close(self):
        if self.is_small:
            subprocess.run(["umount", "--lazy", self.path], check=True)


class Clock:
    """The wall clock of the processes that have its `environment`. They see a jump within a second."""

    def __init__(self, path):
        self.path, self.jumps = path, 0
        self.set(USUAL)
        self.environment = {
            "LD_PRELOAD": ":".join([shutil.which("real-timers.so"), *glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")]),
            "FAKETIME_TIMESTAMP_FILE": str(path),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }

    def set(self, offset):
        self.path.with_suffix(".new").write_text(offset + "\n")
        self.path.with_suffix(".new").rename(self.path)

    @contextlib.contextmanager
    def jumped(self):
        self.jumps += 1
        self.set(JUMPS[self.jumps % len(JUMPS)])
        yield
        self.set(USUAL)
