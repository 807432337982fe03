"""From a syntax tree to the IR, checking names, shapes and arguments on the way."""
