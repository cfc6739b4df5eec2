"""One file for each Toolbox entry. A job takes a scene, the outputs to write, and a monitor."""
