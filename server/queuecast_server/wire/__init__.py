"""Between the messages of the schema and the objects of the solver."""
