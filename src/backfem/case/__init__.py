"""Case folders: their schema, the plug-in registry, and the wiring of a run."""
