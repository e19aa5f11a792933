"""Tables to one checked Dataset."""
