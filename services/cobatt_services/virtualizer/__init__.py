"""The only writer of the books: turns a plan and each frame of readings into setpoints."""
