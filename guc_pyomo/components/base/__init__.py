"""The parts of `Component`, one for each job: its tables, model, results, pictures and state."""
