"""Models and acquisition functions from outside the loop, such as BoTorch's own."""
