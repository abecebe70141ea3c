"""What workers run. Each step is a module with `run(context)`."""
