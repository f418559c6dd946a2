"""A longer run of the tests' fuzzer: python -m benchmarks.fuzz_readers [FILES_PER_READER]"""

import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path

from tests.support.fuzzing import READERS, fuzz

if __name__ == "__main__":
    logging.disable(logging.WARNING)  # damaged bytes are read as Windows-1252, with a warning each time
    warnings.simplefilter("error")
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
    with tempfile.TemporaryDirectory() as folder:
        for reader in READERS:
            started = time.process_time()
            read, refused = fuzz(reader, seeds, Path(folder, "damaged"))
            print(f"{reader:18}{read:6} read {refused:6} refused {time.process_time() - started:6.1f} s")
