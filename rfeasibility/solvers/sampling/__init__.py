"""Statistical estimates of a share or a probability, each with a 99% confidence interval."""
