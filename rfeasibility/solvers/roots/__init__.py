"""Every solution of a system of equations within bounds, at many points or over many boxes of its inputs."""
