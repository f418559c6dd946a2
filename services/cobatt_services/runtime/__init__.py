"""What every service process needs: settings, logs and a main loop."""
