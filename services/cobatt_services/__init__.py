"""The services, the simulator and the command line. All of it is internal."""
