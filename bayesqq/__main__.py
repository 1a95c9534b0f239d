import sys

from bayesqq._cli import main

sys.exit(main())
