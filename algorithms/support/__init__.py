"""What the algorithms share: base classes, parameters, inputs, outputs and styles."""
