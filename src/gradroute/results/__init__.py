"""The results of runs and studies: their types, and how they are saved and loaded."""
