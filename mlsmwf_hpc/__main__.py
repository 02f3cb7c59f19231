"""`python -m mlsmwf_hpc`."""

import sys

from mlsmwf_hpc.cli import main

sys.exit(main())
