"""What a job is: its schema, the models, the studies and the shipped examples."""
