import sys

from ionsearch.cli import main

sys.exit(main())
