"""Facts about a model, as pure functions of its IR."""
