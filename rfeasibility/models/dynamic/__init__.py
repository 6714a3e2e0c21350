"""The dynamic model: differential equations, whose runs give the numbers that the constraints use."""
