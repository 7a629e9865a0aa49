"""What a model is, without data: hazard forms, bases, parameters, meshes, the fitted model."""
