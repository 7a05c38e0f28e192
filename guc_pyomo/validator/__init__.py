"""An independent check of each built-in component's schedule. It shares no code with the model."""
