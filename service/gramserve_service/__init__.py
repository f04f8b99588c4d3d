"""The gramserve server and command line. Nothing here is a public Python interface."""
