"""Parameters of the paper's model from measured boundaries. No run needs them."""
