"""The SimPy engine, which defines the model. Start at `SimpyEngine.life` in `engine`."""
