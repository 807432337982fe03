"""From text to a syntax tree, and errors that point into the text."""
