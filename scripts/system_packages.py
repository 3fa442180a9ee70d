"""Install the programs that the tests and benchmarks use, where apt and root allow it."""

import os
import shutil
import subprocess
from collections.abc import Iterable

# Debian's, by program.
PACKAGE_OF = {
    "comet-ms": "comet-ms",
    "tandem": "tandem-mass",
    "chromium": "chromium",
    "idconvert": "libpwiz-tools",
}


def absent(programs: Iterable[str] = PACKAGE_OF) -> list[str]:
    return [PACKAGE_OF.get(program, program) for program in programs if not shutil.which(program)]


def install(programs: Iterable[str] = PACKAGE_OF) -> list[str]:
    """Returns the packages that are still absent."""
    if absent(programs) and shutil.which("apt-get") and os.geteuid() == 0:
        for command in ["update"], ["install", "--yes", "--no-install-recommends", *absent(programs)]:
            subprocess.run(["apt-get", "-qq", *command], check=False)
    return absent(programs)


if __name__ == "__main__":
    if missing := install():
        print(f"Some tests will be skipped without Debian's {', '.join(missing)}.")
