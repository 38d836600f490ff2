"""Linear and mixed-integer models, and the one way to solve them."""
