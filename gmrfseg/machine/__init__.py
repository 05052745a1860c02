"""The computer that a run is on: compiling, threads, memory, signals and the environment."""
