"""From a scenario file, a bundled name or a bare network to something that can run."""
