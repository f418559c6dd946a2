"""Reads meters and batteries over Modbus, writes setpoints, and releases devices when those expire."""
