"""Getting on with a cluster: job scripts, and checks of the installation."""
