"""Camera models, marker finders, and the poses of tags and of camera rigs."""
