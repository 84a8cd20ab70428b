"""The one reader of tables, for maps, lists of orientations and measurements alike."""
