import sys

from pumpwatch_cli.main import main

sys.exit(main())
