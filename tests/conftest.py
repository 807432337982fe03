import os
import tempfile

import pytest


def pytest_configure(config):
    """The tests compile into a folder of their own, which parallel workers share."""
    if "SIMDSL_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="simdsl-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["SIMDSL_CACHE_DIR"] = folder.name


pytest.register_assert_rewrite("tests.answers")
