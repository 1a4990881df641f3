"""The steps in order, shared by the viewer, the command line and studies."""
