"""The services, the simulator and the command line. All of it is internal.

`gateway`, `virtualizer`, `forecaster`, `optimizer` and `api` are the five services, and `simulator` plays
their devices. They share only the bus, and none imports another. `runtime` lies below them, and `cli`
starts them.
"""
