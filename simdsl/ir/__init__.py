"""The intermediate representation: immutable nodes, and the passes that make and read them."""
