"""From the IR to compiled code that makes many runs side by side."""
