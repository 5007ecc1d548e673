"""These tests are for the built wheel on its oldest dependencies. ``make test-wheel`` runs them."""

import os

collect_ignore_glob = [] if os.environ.get("BISPECTRUM_WHEEL_TESTS") else ["test_*.py"]
