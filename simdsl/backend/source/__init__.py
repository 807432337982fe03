"""Writing the source of a kernel. No name or text of the user's reaches it."""
