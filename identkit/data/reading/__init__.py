"""The readers behind `identkit.data.files.read`, and the rules for what a cell means."""
