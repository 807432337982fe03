"""Making runs in blocks, on threads, until the answer is as narrow as was asked."""
