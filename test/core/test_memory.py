import platform
import subprocess
import sys

import pytest

# In a process of its own, since the allocator's settings cannot be taken back.
WORK_IN_A_THREAD = """
import threading
from pathlib import Path
from lidartag_ros.core.memory import keep_freed_memory, release_freed_memory

def resident():
    return int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0]) / 1024

keep_freed_memory()
before = resident()
worker = threading.Thread(target=b"x".__mul__, args=[30 << 20])
worker.start()
worker.join()
kept = resident()
release_freed_memory()
print(kept - before, resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_what_another_thread_freed_is_kept_until_it_is_released():
    output = subprocess.check_output([sys.executable, "-c", WORK_IN_A_THREAD], text=True)
    kept, left = map(float, output.split())
    assert kept > 25
    assert left < 5
