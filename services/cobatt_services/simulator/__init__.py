"""Simulated homes whose batteries and meters are real SunSpec devices on Modbus TCP."""
