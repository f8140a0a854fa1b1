import sys

from blochtorrey.cli.main import main

sys.exit(main())
