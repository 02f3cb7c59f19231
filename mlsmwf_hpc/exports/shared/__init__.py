"""What all exports share: their base class, their registry, and the sets of files with one seedname."""
