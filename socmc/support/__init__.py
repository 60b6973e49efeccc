"""What all parts use and none is about: text, files, caveats and the machine."""
