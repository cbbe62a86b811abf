"""Input models: what the data say about the simulator's inputs."""
