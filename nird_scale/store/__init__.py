"""The prepared graph on disk: manifest, node parts and adjacency tiles."""
