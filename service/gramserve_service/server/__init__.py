"""The processes of a server: a supervisor that follows the model files, and its workers."""
